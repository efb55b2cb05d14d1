"""Checks that librdkafka, sending every reward twice and with no key, gets the same result as a client over HTTP."""

import argparse
import json
import random
import sys
import urllib.request
import uuid
from typing import Any

from confluent_kafka import Consumer, Producer

Json = dict[str, Any]
MEANS = {"a": 0.7, "b": 0.6, "c": 0.45, "d": 0.4, "e": 0.2}
RESULT_FIELDS = ("state", "samples", "basis", "tolerance", "arms")


def call(url: str, body: object = None) -> Json:
    data = None if body is None else json.dumps(body).encode()
    with urllib.request.urlopen(urllib.request.Request(url, data, {"Content-Type": "application/json"})) as response:
        reply: Json = json.load(response)
        return reply


def create(url: str, name: str) -> None:
    arms = [{"id": arm} for arm in MEANS]
    spec = {"name": name, "seed": 7, "delta": 0.01, "constraint": {"type": "uniform", "k": 2}, "arms": arms}
    call(f"{url}/v1/experiments", spec)


def rewards(request: Json) -> list[Json]:
    """They depend only on the arm and the round."""
    rng = random.Random(f"{request['arm']}/{request['round']}")
    common = {"experiment": request["experiment"], "request": request["request"]}
    return [
        {**common, "id": f"u{i}", "reward": int(rng.random() < MEANS[request["arm"]])} for i in range(request["count"])
    ]


def over_http(url: str) -> Json:
    create(url, "over-http")
    experiment = f"{url}/v1/experiments/over-http"
    while requests := call(f"{experiment}/requests")["requests"]:
        call(f"{url}/v1/observations", [reward for request in requests for reward in rewards(request)])
    return call(experiment)


def over_kafka(url: str, brokers: str, prefix: str) -> Json:
    create(url, "over-kafka")
    consumer = Consumer({"bootstrap.servers": brokers, "group.id": str(uuid.uuid4()), "auto.offset.reset": "earliest"})
    consumer.subscribe([f"{prefix}.requests", f"{prefix}.results", f"{prefix}.rejected"])
    # Without stickiness, a message and its repeat mostly go to different partitions.
    producer = Producer({"bootstrap.servers": brokers, "sticky.partitioning.linger.ms": 0})
    try:
        while record := consumer.poll(60):
            if record.error():
                sys.exit(f"cannot read: {record.error()}")
            message: Json = json.loads(record.value() or b"")
            if message.get("experiment", message.get("name")) != "over-kafka":
                continue
            if message["type"] == "result":
                return message
            if message["type"] == "rejected":
                sys.exit(f"rejected: {message}")
            if message["type"] == "request":
                for reward in 2 * rewards(message):
                    producer.produce(f"{prefix}.observations", json.dumps(reward))
                producer.poll(0)
        sys.exit("nothing came for a minute")
    finally:
        producer.flush(30)
        consumer.close()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    for name in ("url", "brokers", "topic_prefix"):
        parser.add_argument(name)
    args = parser.parse_args()
    expected, got = over_http(args.url), over_kafka(args.url, args.brokers, args.topic_prefix)
    for field in RESULT_FIELDS:
        if got[field] != expected[field]:
            sys.exit(f"{field} is {got[field]} over Kafka, and {expected[field]} over HTTP")
    if not got["messages"]["duplicate"] or got["warnings"]:
        sys.exit(f"the repeats were not taken for duplicates: {got['messages']}, {got['warnings']}")
    print(f"{got['state']} after {got['samples']} samples: {' '.join(got['basis'])}")


if __name__ == "__main__":
    main()
