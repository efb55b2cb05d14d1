"""Checks draw.py against vectors.json, and that a pin outlasts a new split until its window ends."""

import json
import sys
from pathlib import Path

from draw import Pin, choose, draw, uniform

vectors = json.loads(Path(__file__).with_name("vectors.json").read_text(encoding="utf-8"))
for vector in vectors:
    salt, unit, weights = vector["salt"], vector["unit"], vector["weights"]
    if {arm: uniform(salt, unit, arm) for arm in weights} != vector["u"] or draw(salt, unit, weights) != vector["arm"]:
        sys.exit(f"wrong for {vector}")

pin, newer = Pin("old", "a", 60), {"split": "new", "weights": {"b": 1}}
if [choose("salt", newer, "unit", pin, now, 60) for now in (60, 61)] != [pin, Pin("new", "b", 121)]:
    sys.exit("a pin should hold for its window, and no longer")
print(f"{len(vectors)} vectors match")
