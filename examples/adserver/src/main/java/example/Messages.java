package example;

import com.fasterxml.jackson.annotation.JsonSubTypes;
import com.fasterxml.jackson.annotation.JsonTypeInfo;
import com.fasterxml.jackson.databind.DeserializationFeature;
import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.util.List;

/** The messages that an ad server exchanges with bestbasis. Times are epoch milliseconds. */
final class Messages {
  private Messages() {}

  @JsonTypeInfo(use = JsonTypeInfo.Id.NAME, property = "type")
  @JsonSubTypes({
    @JsonSubTypes.Type(value = Request.class, name = "request"),
    @JsonSubTypes.Type(value = Cancel.class, name = "cancel"),
    @JsonSubTypes.Type(value = Result.class, name = "result"),
    @JsonSubTypes.Type(value = Exposure.class, name = "exposure"),
    @JsonSubTypes.Type(value = Conversion.class, name = "conversion"),
  })
  sealed interface Message {}

  record Request(String request, int round, String arm, long count) implements Message {}

  record Cancel(String request) implements Message {}

  record Result(String state, long samples, List<String> basis) implements Message {}

  record Exposure(String experiment, String request, String id, long time) implements Message {}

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
