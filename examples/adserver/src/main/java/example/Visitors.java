package example;

import java.util.List;
import java.util.Map;
import java.util.concurrent.Executors;
import java.util.concurrent.ScheduledExecutorService;
import java.util.concurrent.ThreadLocalRandom;
import java.util.concurrent.TimeUnit;

/** Stands in for a site's visitors. The better ads get their clicks later. */
final class Visitors implements AutoCloseable {
  static final List<String> SLOTS = List.of("banner", "feed");

  private record Ad(double clickRate, long slowestClickMillis) {}

  private static final Map<String, Ad> ADS =
      Map.of(
          "banner/boots", new Ad(0.09, 700),
          "banner/scarves", new Ad(0.05, 20),
          "feed/video", new Ad(0.12, 700),
          "feed/carousel", new Ad(0.08, 20),
          "feed/photo", new Ad(0.03, 20));

  private final ScheduledExecutorService later = Executors.newSingleThreadScheduledExecutor();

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
