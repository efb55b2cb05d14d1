"""Enrols simulated patients, and reports their outcomes three months later, until the trial ends."""

import argparse
import itertools
import os
import random
import time
import uuid
from collections import defaultdict
from dataclasses import replace

from client import Outcome, Status, Trial

# What a real trial would not know.
REMISSION_RATES = {"mild/standard": 0.7, "mild/new": 0.35, "severe/standard": 0.2, "severe/new": 0.6}
PATIENTS_A_MONTH = {"mild": 20, "severe": 15}
LOST_SHARE = 0.03
MISTYPED_SHARE = 0.02
FOLLOW_UP_MONTHS = 3
SECONDS_A_MONTH = 0.1


def follow_up(patient: str, arm: str) -> list[Outcome]:
    """What a site reports: nothing, the outcome, or a wrong one and then its correction."""
    if random.random() < LOST_SHARE:
        return []
    outcome = Outcome(patient, int(random.random() < REMISSION_RATES[arm]))
    if random.random() < MISTYPED_SHARE:
        return [replace(outcome, reward=1 - outcome.reward), replace(outcome, revision=1)]
    return [outcome]


def run(trial: Trial) -> Status:
    """Goes on month by month, and returns the result."""
    due: defaultdict[int, list[Outcome]] = defaultdict(list)
    months = itertools.count()
    while trial.status().state == "running":
        month = next(months)
        for group, arrivals in PATIENTS_A_MONTH.items():
            for _ in range(arrivals):
                patient = str(uuid.uuid4())
                assignment = trial.assign(patient, group)
                if assignment.counted and assignment.arm is not None:
                    due[month + FOLLOW_UP_MONTHS] += follow_up(patient, assignment.arm)
        trial.report(due.pop(month, []))
        time.sleep(SECONDS_A_MONTH)
    # Those who were still in follow-up are stored too, and shown apart from the result.
    trial.report([outcome for outcomes in due.values() for outcome in outcomes])
    return trial.status()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="the service, such as http://127.0.0.1:8080")
    result = run(Trial(parser.parse_args().url.rstrip("/"), "example-trial", os.environ.get("BESTBASIS_TOKEN")))
    print(f"{result.state} after {result.samples} patients: {' '.join(result.basis)}")


if __name__ == "__main__":
    main()
