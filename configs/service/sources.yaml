# Impressions and clicks from the platform's own topics:  bestbasis serve --config configs/service/sources.yaml
# To see what their events would become:                  bestbasis peek --config configs/service/sources.yaml
kafka:
  brokers: [kafka-1.example:9092]

# Add username for basic authentication, with its password in BESTBASIS_SCHEMA_REGISTRY_PASSWORD.
schema_registry:
  url: http://registry.example:8081

sources:
  - name: impressions
    topic: ads.impressions
    events: exposures
    format: avro
    fields:
      id: value.impression_id
      time: value.shown_at
      unit: key
      # An impression whose test is null belongs to no experiment, and is passed over.
      experiment: value.test.name
      split: value.test.split
      arm: value.test.ad

  # A click names no experiment. It counts in each one that had its impression.
  - name: clicks
    topic: ads.clicks
    events: conversions
    format: avro
    filter:
      - {field: value.is_bot, is_not: true}
    fields:
      id: value.impression_id
      time: value.clicked_at
