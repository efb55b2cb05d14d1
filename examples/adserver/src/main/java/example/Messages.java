package example;

import com.fasterxml.jackson.annotation.JsonSubTypes;
import com.fasterxml.jackson.annotation.JsonTypeInfo;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;
import java.util.Map;

/** The messages that an ad server exchanges with bestbasis. Times are epoch milliseconds. */
final class Messages {
  private Messages() {}

  @JsonTypeInfo(use = JsonTypeInfo.Id.NAME, property = "type")
  @JsonSubTypes({
    @JsonSubTypes.Type(value = Split.class, name = "split"),
    @JsonSubTypes.Type(value = Result.class, name = "result"),
    @JsonSubTypes.Type(value = Exposure.class, name = "exposure"),
    @JsonSubTypes.Type(value = Conversion.class, name = "conversion"),
  })
  sealed interface Message {}

  record Split(String salt, List<Pool> pools) implements Message {}

  record Pool(String group, String split, Map<String, Double> weights) {}

  record Result(String state, long samples, List<String> basis) implements Message {}

  record Exposure(String experiment, String split, String arm, String unit, String id, long time)
      implements Message {}

  record Conversion(String experiment, String id, long time) implements Message {}

  // A later version of the service may add fields and types.
  private static final ObjectMapper JSON =
      new ObjectMapper()
          .disable(DeserializationFeature.FAIL_ON_UNKNOWN_PROPERTIES)
          .disable(DeserializationFeature.FAIL_ON_INVALID_SUBTYPE);

  /** Returns null for a type that is not known here. */
  static Message decode(String text) {
    try {
      return JSON.readValue(text, Message.class);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }

  static String encode(Message message) {
    try {
      return JSON.writeValueAsString(message);
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
  }
}
