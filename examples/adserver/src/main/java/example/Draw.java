package example;

import java.nio.ByteBuffer;
import java.nio.charset.StandardCharsets;
import java.security.MessageDigest;
import java.security.NoSuchAlgorithmException;
import java.util.Comparator;
import java.util.List;
import java.util.Map;
import java.util.Optional;

/** Keeps a visitor on an arm of a split, by the hash that examples/draw/README.md specifies. */
final class Draw {
  private Draw() {}

  /** The unit's arm, unless the pool wants none. */
  static Optional<String> arm(String salt, String unit, Map<String, Double> weights) {
    return weights.keySet().stream()
        .filter(arm -> weights.get(arm) > 0)
        .min(Comparator.comparingDouble(arm -> -Math.log(uniform(salt, unit, arm)) / weights.get(arm)));
  }

  /** A number strictly between 0 and 1 that depends only on the three texts. */
  static double uniform(String salt, String unit, String arm) {
    try {
      MessageDigest sha = MessageDigest.getInstance("SHA-256");
      for (String text : List.of(salt, unit, arm)) {
        byte[] field = text.getBytes(StandardCharsets.UTF_8);
        sha.update(ByteBuffer.allocate(4).putInt(field.length).array());
        sha.update(field);
      }
      return ((ByteBuffer.wrap(sha.digest()).getLong() >>> 12) + 0.5) / 0x1p52;
    } catch (NoSuchAlgorithmException e) {
      throw new AssertionError("every Java has SHA-256", e);
    }
  }
}
