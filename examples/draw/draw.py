"""Keeps a visitor on an arm of a split, by weighted rendezvous hashing. README.md specifies the hash."""

import hashlib
import math
from collections.abc import Mapping
from typing import Any, NamedTuple


class Pin(NamedTuple):
    split: str
    arm: str
    until: float


def uniform(salt: str, unit: str, arm: str) -> float:
    fields = [text.encode() for text in (salt, unit, arm)]
    digest = hashlib.sha256(b"".join(len(field).to_bytes(4, "big") + field for field in fields)).digest()
    return ((int.from_bytes(digest[:8], "big") >> 12) + 0.5) / 2.0**52


def draw(salt: str, unit: str, weights: Mapping[str, float]) -> str | None:
    arms = (arm for arm, weight in weights.items() if weight > 0)
    return min(arms, key=lambda arm: -math.log(uniform(salt, unit, arm)) / weights[arm], default=None)


def choose(salt: str, pool: Mapping[str, Any], unit: str, pin: Pin | None, now: float, window: float) -> Pin | None:
    """The arm to show and the split to report, or None if the pool wants no arm. Keep it for the unit's next visit."""
    if pin and now <= pin.until:
        return pin
    arm = draw(salt, unit, pool["weights"])
    return None if arm is None else Pin(pool["split"], arm, now + window)
