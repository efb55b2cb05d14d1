package example;

import com.fasterxml.jackson.databind.ObjectMapper;
import java.io.File;
import java.io.IOException;
import java.util.Map;
import java.util.Objects;

/** Checks Draw against a file of test vectors. */
public final class CheckDraw {
  private CheckDraw() {}

  record Vector(String salt, String unit, Map<String, Double> weights, Map<String, Double> u, String arm) {}

  /** Takes the path of vectors.json. */
  public static void main(String[] args) throws IOException {
    Vector[] vectors = new ObjectMapper().readValue(new File(args[0]), Vector[].class);
    for (Vector v : vectors) {
      boolean hashes = v.weights().keySet().stream().allMatch(a -> Draw.uniform(v.salt(), v.unit(), a) == v.u().get(a));
      if (!hashes || !Objects.equals(Draw.arm(v.salt(), v.unit(), v.weights()).orElse(null), v.arm())) {
        throw new AssertionError("wrong for " + v);
      }
    }
    System.out.println(vectors.length + " vectors match");
  }
}
