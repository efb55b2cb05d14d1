package example;

import java.util.HashMap;
import java.util.Map;
import java.util.UUID;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;

/** Stands in for a site's visitors, of whom some come back. The better ads get their clicks later. */
final class Visitors implements AutoCloseable {
  record Pin(String split, String arm, long until) {}

  /** The cookie holds a pin for each slot. */
  record Visitor(String id, Map<String, Pin> cookie) {}

  private static final double RETURNING = 0.3;

  private record Ad(double clickRate, long slowestClickMillis) {}

  private static final Map<String, Ad> ADS =
      Map.of(
          "banner/boots", new Ad(0.09, 700),
          "banner/scarves", new Ad(0.05, 20),
          "feed/video", new Ad(0.12, 700),
          "feed/carousel", new Ad(0.08, 20),
          "feed/photo", new Ad(0.03, 20));

  private final ScheduledExecutorService later = Executors.newSingleThreadScheduledExecutor();
  private final Visitor[] recent = new Visitor[1000];

  Visitor next() {
    ThreadLocalRandom random = ThreadLocalRandom.current();
    int place = random.nextInt(recent.length);
    if (recent[place] == null || random.nextDouble() >= RETURNING) {
      recent[place] = new Visitor(UUID.randomUUID().toString(), new HashMap<>());
    }
    return recent[place];
  }

  void show(String arm, Runnable onClick) {
    Ad ad = ADS.get(arm);
    ThreadLocalRandom random = ThreadLocalRandom.current();
    if (random.nextDouble() < ad.clickRate()) {
      later.schedule(onClick, random.nextLong(ad.slowestClickMillis()), TimeUnit.MILLISECONDS);
    }
  }

  @Override
  public void close() {
    later.shutdownNow();
  }
}
