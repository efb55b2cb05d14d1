# One of several instances on a secured cluster:  bestbasis serve --config configs/service/kafka.yaml
# The secrets come from BESTBASIS_TOKEN, BESTBASIS_FEED_TOKEN and BESTBASIS_KAFKA_SASL_PASSWORD.
# Give each instance its own BESTBASIS_ADVERTISE.
data: /var/lib/bestbasis
listen: 0.0.0.0:8080
log: {format: json}

kafka:
  brokers: [kafka-1.example:9093, kafka-2.example:9093, kafka-3.example:9093]
  group: bestbasis
  # These two apply to topics that do not exist yet.
  partitions: 12
  replication: 3
  topics:
    requests: bestbasis.requests
    observations: bestbasis.observations
    results: bestbasis.results
    rejected: bestbasis.rejected
    state: bestbasis.state
  tls: {enabled: true}   # Add ca_file for a private authority, and cert_file and key_file for a client certificate.
  sasl: {mechanism: SCRAM-SHA-512, username: bestbasis}
