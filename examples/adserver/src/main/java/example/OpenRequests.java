package example;

import example.Messages.Request;
import java.util.HashMap;
import java.util.HashSet;
import java.util.List;
import java.util.Map;
import java.util.Optional;
import java.util.Set;
import java.util.concurrent.ThreadLocalRandom;

/** The impressions that the service still wants. An arm's id is SLOT/AD. */
final class OpenRequests {
  private final Set<String> seen = new HashSet<>();
  private final Map<Request, Long> remaining = new HashMap<>();

  /** A request may be delivered more than once. */
  void add(Request request) {
    if (seen.add(request.request())) {
      remaining.put(request, request.count());
    }
  }

  void cancel(String id) {
    remaining.keySet().removeIf(request -> request.request().equals(id));
  }

  boolean isEmpty() {
    return remaining.isEmpty();
  }

  /**
   * Takes a place in the slot's oldest round, at random and in proportion to what remains. So the
   * ads of a round are shown side by side, and all meet the same hours of the day.
   */
  Optional<Request> take(String slot) {
    List<Request> inSlot =
        remaining.keySet().stream().filter(r -> r.arm().startsWith(slot + "/")).toList();
    if (inSlot.isEmpty()) {
      return Optional.empty();
    }
    int oldest = inSlot.stream().mapToInt(Request::round).min().orElseThrow();
    List<Request> round = inSlot.stream().filter(r -> r.round() == oldest).toList();
    long place = ThreadLocalRandom.current().nextLong(round.stream().mapToLong(remaining::get).sum());
    for (Request request : round) {
      place -= remaining.get(request);
      if (place < 0) {
        remaining.computeIfPresent(request, (r, left) -> left > 1 ? left - 1 : null);
        return Optional.of(request);
      }
    }
    throw new AssertionError("a place lies in one of the requests");
  }
}
