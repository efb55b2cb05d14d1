"""Follows the split of examples/adserver/experiment.yaml over HTTP, for simulated visitors, until it ends."""

import json
import random
import sys
import time
import urllib.request
import uuid
from typing import Any

from draw import Pin, choose

EXPERIMENT = "example-ads"
WINDOW_SECONDS = 1.0
# The real world, which the service never sees.
CLICK_RATES = {
    "banner/boots": 0.09,
    "banner/scarves": 0.05,
    "feed/video": 0.12,
    "feed/carousel": 0.08,
    "feed/photo": 0.03,
}

Cookie = dict[str, Pin | None]


def call(url: str, body: object = None) -> dict[str, Any]:
    with urllib.request.urlopen(url, None if body is None else json.dumps(body).encode(), timeout=60) as response:
        reply: dict[str, Any] = json.load(response)
        return reply


def serve_page(split: dict[str, Any], visitor: str, cookie: Cookie) -> list[dict[str, Any]]:
    """Fills each slot, which is a pool of the split, and returns the events to report."""
    events, now = [], time.time()
    for pool in split["pools"]:
        pin = cookie[pool["group"]] = choose(
            split["salt"], pool, visitor, cookie.get(pool["group"]), now, WINDOW_SECONDS
        )
        if pin is None:
            continue  # A real server shows its usual ad, and reports nothing.
        impression = {"experiment": EXPERIMENT, "id": str(uuid.uuid4()), "time": now}
        events.append({**impression, "type": "exposure", "split": pin.split, "arm": pin.arm, "unit": visitor})
        if random.random() < CLICK_RATES[pin.arm]:
            events.append({**impression, "type": "conversion", "time": now + 0.01})
    return events


def main(url: str) -> None:
    experiment = f"{url}/v1/experiments/{EXPERIMENT}"
    cookies: dict[str, Cookie] = {}
    # A real server goes on after the end, when the split names the chosen ads.
    while (split := call(f"{experiment}/split"))["state"] == "running":
        events = []
        for _ in range(100):
            # Visitors are numbered, and about three in ten are recent ones who come back.
            visitor = str(max(0, len(cookies) - (random.randint(1, 500) if random.random() < 0.3 else 0)))
            events += serve_page(split, visitor, cookies.setdefault(visitor, {}))
        if events and (rejected := call(f"{url}/v1/observations", events)["rejected"]):
            sys.exit(f"rejected: {rejected}")
        time.sleep(0.05)
    status = call(experiment)
    print(f"{status['state']} after {status['samples']} samples: {' '.join(status['basis'])}")


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit("usage: adserver.py URL")
    main(sys.argv[1])
