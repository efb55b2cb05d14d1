import static java.nio.charset.StandardCharsets.UTF_8;

import com.fasterxml.jackson.core.JsonFactory;
import com.fasterxml.jackson.core.JsonParser;
import java.io.IOException;
import java.io.UncheckedIOException;
import java.nio.ByteBuffer;
import java.util.List;
import java.util.Map;
import java.util.Properties;
import java.util.concurrent.atomic.LongAdder;
import org.apache.kafka.common.serialization.Serdes;
import org.apache.kafka.streams.KafkaStreams;
import org.apache.kafka.streams.Topology;
import org.apache.kafka.streams.processor.api.Processor;
import org.apache.kafka.streams.processor.api.ProcessorContext;
import org.apache.kafka.streams.processor.api.Record;
import org.apache.kafka.streams.state.KeyValueStore;
import org.apache.kafka.streams.state.StoreBuilder;
import org.apache.kafka.streams.state.Stores;

/**
 * The least that Kafka Streams must do to count each unit and its click once. It credits a click as soon as it has
 * both halves, and never forgets an id, so it spends nothing on timers. Messages with one id must share a partition.
 *
 * <p>Arguments: brokers, a directory for state, the window in milliseconds, and the topics.
 * Ten times a second it prints the units and rewards so far, and its processor time in milliseconds.
 */
public final class Tally implements Processor<byte[], byte[], Void, Void> {
  private static final JsonFactory JSON = new JsonFactory();
  private static final LongAdder UNITS = new LongAdder();
  private static final LongAdder REWARDS = new LongAdder();
  private static final long NONE = -1;

  /** A message of any type. The arm is whatever names it. */
  record Event(String type, String id, String arm, long time, long reward) {}

  private final long window;
  private KeyValueStore<byte[], byte[]> byId;
  private KeyValueStore<byte[], byte[]> byArm;

  private Tally(long window) {
    this.window = window;
  }

  @Override
  public void init(ProcessorContext<Void, Void> context) {
    byId = context.getStateStore("by-id");
    byArm = context.getStateStore("by-arm");
  }

  @Override
  public void process(Record<byte[], byte[]> record) {
    Event event = read(record.value());
    if (event.id() == null) {
      return; // One of the service's own records.
    }
    byte[] id = event.id().getBytes(UTF_8);
    if (!event.type().equals("reward")) {
      join(id, event);
    } else if (byId.putIfAbsent(id, new byte[1]) == null) {
      credit(event.arm().getBytes(UTF_8), 1, event.reward());
    }
  }

  /** Under an id stand the times of its exposure and its click, and then its arm. */
  private void join(byte[] id, Event event) {
    long shown = NONE;
    long clicked = NONE;
    byte[] arm = {};
    byte[] stored = byId.get(id);
    if (stored != null) {
      ByteBuffer fields = ByteBuffer.wrap(stored);
      shown = fields.getLong();
      clicked = fields.getLong();
      arm = new byte[fields.remaining()];
      fields.get(arm);
    }
    boolean isExposure = event.type().equals("exposure");
    if (isExposure && shown == NONE) {
      shown = event.time();
      arm = event.arm().getBytes(UTF_8);
    } else if (!isExposure && clicked == NONE) {
      clicked = event.time();
    } else {
      return;
    }
    byId.put(id, ByteBuffer.allocate(2 * Long.BYTES + arm.length).putLong(shown).putLong(clicked).put(arm).array());
    boolean earned = shown != NONE && shown <= clicked && clicked <= shown + window;
    if (isExposure || earned) {
      credit(arm, isExposure ? 1 : 0, earned ? 1 : 0);
    }
  }

  private void credit(byte[] arm, long units, long rewards) {
    byte[] stored = byArm.get(arm);
    ByteBuffer sums = stored == null ? ByteBuffer.allocate(2 * Long.BYTES) : ByteBuffer.wrap(stored.clone());
    byArm.put(arm, sums.putLong(0, sums.getLong(0) + units).putLong(8, sums.getLong(8) + rewards).array());
    UNITS.add(units);
    REWARDS.add(rewards);
  }

  private static Event read(byte[] value) {
    String type = "reward";
    String id = null;
    String arm = null;
    long time = 0;
    long reward = 0;
    try (JsonParser json = JSON.createParser(value)) {
      json.nextToken();
      for (String name = json.nextFieldName(); name != null; name = json.nextFieldName()) {
        switch (name) {
          case "type" -> type = json.nextTextValue();
          case "id" -> id = json.nextTextValue();
          case "request", "arm" -> arm = json.nextTextValue();
          case "time" -> time = json.nextLongValue(0);
          case "reward" -> reward = json.nextLongValue(0);
          default -> json.nextToken();
        }
      }
    } catch (IOException e) {
      throw new UncheckedIOException(e);
    }
    return new Event(type, id, arm, time, reward);
  }

  private static StoreBuilder<KeyValueStore<byte[], byte[]>> store(String name) {
    return Stores.keyValueStoreBuilder(Stores.persistentKeyValueStore(name), Serdes.ByteArray(), Serdes.ByteArray());
  }

  public static void main(String[] args) throws InterruptedException {
    long window = Long.parseLong(args[2]);
    String[] topics = List.of(args).subList(3, args.length).toArray(String[]::new);
    Topology topology = new Topology()
        .addSource("in", Serdes.ByteArray().deserializer(), Serdes.ByteArray().deserializer(), topics)
        .addProcessor("tally", () -> new Tally(window), "in")
        .addStateStore(store("by-id"), "tally")
        .addStateStore(store("by-arm").withCachingEnabled(), "tally");
    Properties settings = new Properties();
    settings.putAll(Map.of(
        "application.id", topics[0] + ".tally",
        "bootstrap.servers", args[0],
        "state.dir", args[1],
        "processing.guarantee", "exactly_once_v2",
        // The rest trades delay for speed.
        "commit.interval.ms", "1000",
        "producer.transaction.timeout.ms", "120000",
        "producer.batch.size", "262144",
        "consumer.max.partition.fetch.bytes", "4194304",
        "consumer.max.poll.records", "5000"));
    KafkaStreams streams = new KafkaStreams(topology, settings);
    streams.setUncaughtExceptionHandler(cause -> {
      cause.printStackTrace();
      Runtime.getRuntime().halt(1);
      return null;
    });
    streams.start();
    while (true) {
      long spent = ProcessHandle.current().info().totalCpuDuration().orElseThrow().toMillis();
      System.out.println(UNITS.sum() + " " + REWARDS.sum() + " " + spent);
      Thread.sleep(100);
    }
  }
}
