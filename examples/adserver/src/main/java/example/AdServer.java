package example;

import example.Messages.Conversion;
import example.Messages.Exposure;
import example.Messages.Message;
import example.Messages.Pool;
import example.Messages.Result;
import example.Messages.Split;
import example.Visitors.Pin;
import example.Visitors.Visitor;
import java.time.Duration;
import java.util.List;
import java.util.Map;
import java.util.UUID;
import org.apache.kafka.clients.consumer.ConsumerRecord;
import org.apache.kafka.clients.consumer.KafkaConsumer;
import org.apache.kafka.clients.producer.KafkaProducer;
import org.apache.kafka.clients.producer.ProducerRecord;
import org.apache.kafka.common.serialization.StringDeserializer;
import org.apache.kafka.common.serialization.StringSerializer;

/** Shows ads by an experiment's split, and reports impressions and clicks, until it ends. */
public final class AdServer implements AutoCloseable {
  private static final String EXPERIMENT = "example-ads";
  private static final int VISITS_PER_POLL = 100;
  private static final Duration POLL = Duration.ofMillis(50);
  // The spec's attribution window.
  private static final long WINDOW_MILLIS = 1000;

  private final String observations;
  private final KafkaConsumer<String, String> consumer;
  private final KafkaProducer<String, String> producer;
  private final Visitors visitors = new Visitors();
  private volatile Exception sendFailure;

  private AdServer(String brokers, String topicPrefix) {
    observations = topicPrefix + ".observations";
    // Every server must see every split, so each has a consumer group of its own.
    // It commits nothing, so that a restart reads up to the last split again.
    Map<String, Object> consumerSettings =
        Map.of(
            "bootstrap.servers", brokers,
            "group.id", topicPrefix + ".adserver." + UUID.randomUUID(),
            "auto.offset.reset", "earliest",
            "enable.auto.commit", false,
            "allow.auto.create.topics", false);
    consumer = new KafkaConsumer<>(consumerSettings, new StringDeserializer(), new StringDeserializer());
    consumer.subscribe(List.of(topicPrefix + ".requests", topicPrefix + ".results"));
    Map<String, Object> producerSettings = Map.of("bootstrap.servers", brokers, "acks", "all");
    producer = new KafkaProducer<>(producerSettings, new StringSerializer(), new StringSerializer());
  }

  /** Takes the brokers, and the topics' prefix if it is not "bestbasis". */
  public static void main(String[] args) {
    if (args.length < 1 || args.length > 2) {
      System.err.println("usage: java -jar adserver.jar HOST:PORT [TOPIC_PREFIX]");
      System.exit(2);
    }
    try (AdServer server = new AdServer(args[0], args.length > 1 ? args[1] : "bestbasis")) {
      Result result = server.run();
      System.out.printf(
          "%s after %d samples: %s%n",
          result.state(), result.samples(), String.join(" ", result.basis()));
    }
  }

  private Result run() {
    Split split = null;
    while (sendFailure == null) {
      for (ConsumerRecord<String, String> record : consumer.poll(POLL)) {
        Message message = EXPERIMENT.equals(record.key()) ? Messages.decode(record.value()) : null;
        if (message instanceof Split newer) {
          split = newer;
        } else if (message instanceof Result result) {
          // A real server goes on: the last split names the chosen ads.
          return result;
        }
      }
      for (int visit = 0; split != null && visit < VISITS_PER_POLL; visit++) {
        servePage(split, visitors.next());
      }
    }
    throw new IllegalStateException("an event could not be written", sendFailure);
  }

  /** Fills each slot, which is a pool of the split. */
  private void servePage(Split split, Visitor visitor) {
    long now = System.currentTimeMillis();
    for (Pool pool : split.pools()) {
      // A pin holds the split with the arm, since that is the split by which the arm was drawn.
      Pin pin = visitor.cookie().get(pool.group());
      if (pin == null || now > pin.until()) {
        String arm = Draw.arm(split.salt(), visitor.id(), pool.weights()).orElse(null);
        if (arm == null) {
          continue; // A real server shows its usual ad, and reports nothing.
        }
        pin = new Pin(pool.split(), arm, now + WINDOW_MILLIS);
        visitor.cookie().put(pool.group(), pin);
      }
      String impression = UUID.randomUUID().toString();
      send(new Exposure(EXPERIMENT, pin.split(), pin.arm(), visitor.id(), impression, now));
      visitors.show(pin.arm(), () -> send(new Conversion(EXPERIMENT, impression, System.currentTimeMillis())));
    }
  }

  private void send(Message message) {
    producer.send(
        new ProducerRecord<>(observations, EXPERIMENT, Messages.encode(message)),
        (written, failure) -> {
          if (failure != null) {
            sendFailure = failure;
          }
        });
  }

  @Override
  public void close() {
    visitors.close();
    producer.close();
    consumer.close();
  }
}
