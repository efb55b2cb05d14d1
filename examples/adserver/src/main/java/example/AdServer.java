package example;

import example.Messages.Cancel;
import example.Messages.Conversion;
import example.Messages.Exposure;
import example.Messages.Message;
import example.Messages.Request;
import example.Messages.Result;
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

/** Shows the ads that an experiment asks for, and reports impressions and clicks, until it ends. */
public final class AdServer implements AutoCloseable {
  private static final String EXPERIMENT = "example-ads";
  private static final int VISITS_PER_POLL = 200;

  private final String observations;
  private final KafkaConsumer<String, String> consumer;
  private final KafkaProducer<String, String> producer;
  private final OpenRequests open = new OpenRequests();
  private final Visitors visitors = new Visitors();
  private volatile Exception sendFailure;

  private AdServer(String brokers, String topicPrefix) {
    observations = topicPrefix + ".observations";
    Map<String, Object> consumerSettings =
        Map.of(
            "bootstrap.servers", brokers,
            "group.id", topicPrefix + ".adserver",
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
          "%s after %d impressions: %s%n",
          result.state(), result.samples(), String.join(" ", result.basis()));
    }
  }

  private Result run() {
    while (true) {
      Duration wait = Duration.ofMillis(open.isEmpty() ? 200 : 0);
      for (ConsumerRecord<String, String> record : consumer.poll(wait)) {
        Message message = EXPERIMENT.equals(record.key()) ? Messages.decode(record.value()) : null;
        if (message instanceof Request request) {
          open.add(request);
        } else if (message instanceof Cancel cancel) {
          open.cancel(cancel.request());
        } else if (message instanceof Result result) {
          return result;
        }
      }
      if (!open.isEmpty()) {
        servePages();
      }
    }
  }

  private void servePages() {
    for (int visit = 0; visit < VISITS_PER_POLL; visit++) {
      for (String slot : Visitors.SLOTS) {
        // With no place open, a real server shows its usual ad and reports nothing.
        open.take(slot).ifPresent(this::show);
      }
    }
    producer.flush();
    if (sendFailure != null) {
      throw new IllegalStateException("an event could not be written", sendFailure);
    }
    // A restart reads the open requests again. It may then serve too many, which the service allows for.
    if (open.isEmpty()) {
      consumer.commitAsync();
    }
  }

  private void show(Request request) {
    String impression = UUID.randomUUID().toString();
    send(new Exposure(EXPERIMENT, request.request(), impression, System.currentTimeMillis()));
    visitors.show(
        request.arm(), () -> send(new Conversion(EXPERIMENT, impression, System.currentTimeMillis())));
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
