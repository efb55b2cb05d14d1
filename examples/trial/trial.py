"""Enrols simulated patients at three sites, reports their outcomes three months later, and closes the trial."""

import argparse
import os
import random
import time
import uuid
from collections import defaultdict
from dataclasses import dataclass, field, replace

from client import Outcome, Status, Trial

# What a real trial would not know.
REMISSION_RATES = {"mild/standard": 0.7, "mild/new": 0.35, "severe/standard": 0.2, "severe/new": 0.6}
SITES = ["north", "east", "south"]
PATIENTS_A_MONTH = {"mild": 7, "severe": 5}
WITHDRAWN_SHARE = 0.02
LOST_SHARE = 0.02
MISTYPED_SHARE = 0.02
ENROLMENT_MONTHS = 240
FOLLOW_UP_MONTHS = 3
SECONDS_A_MONTH = 0.1


def follow_up(patient: str, arm: str) -> list[Outcome]:
    """What a site reports: nothing, the outcome, or a wrong one and then its correction."""
    if random.random() < LOST_SHARE:
        return []
    outcome = Outcome(patient, int(random.random() < REMISSION_RATES[arm]))
    if random.random() < MISTYPED_SHARE:
        return [replace(outcome, reward=1 - outcome.reward), replace(outcome, revision=1, reason="Mistyped")]
    return [outcome]


@dataclass
class Site:
    """A hospital, which knows only its own patients."""

    name: str
    trial: Trial
    outcomes: defaultdict[int, list[Outcome]] = field(default_factory=lambda: defaultdict(list))
    leavers: defaultdict[int, list[str]] = field(default_factory=lambda: defaultdict(list))

    def enrol(self, month: int) -> None:
        for group, arrivals in PATIENTS_A_MONTH.items():
            for _ in range(arrivals):
                patient = f"{self.name}-{uuid.uuid4()}"
                assignment = self.trial.assign(patient, group, self.name)
                if not assignment.counted or assignment.arm is None:
                    continue
                if random.random() < WITHDRAWN_SHARE:
                    self.leavers[month + 1].append(patient)
                else:
                    self.outcomes[month + FOLLOW_UP_MONTHS] += follow_up(patient, assignment.arm)

    def report(self, month: int) -> None:
        for patient in self.leavers.pop(month, []):
            self.trial.withdraw(patient, "Withdrew consent")
        self.trial.report(self.outcomes.pop(month, []))


def run(sponsor: Trial, sites: list[Site]) -> Status:
    """Enrols month by month until there is an answer or the time is up, then closes and follows up everyone."""
    month = 0
    while month < ENROLMENT_MONTHS and sponsor.status().state == "running":
        for site in sites:
            site.enrol(month)
            site.report(month)
        month += 1
        time.sleep(SECONDS_A_MONTH)
    sponsor.close("Enrolment has ended")
    while not (status := sponsor.status()).closed:
        for site in sites:
            site.report(month)
        month += 1
        time.sleep(SECONDS_A_MONTH)
    return status


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("url", help="the service, such as http://127.0.0.1:8080")
    sponsor = Trial(parser.parse_args().url.rstrip("/"), "example-trial", os.environ.get("BESTBASIS_TOKEN"))
    # With named tokens, each site has its own, as in NORTH_TOKEN.
    tokens = {name: os.environ.get(f"{name.upper()}_TOKEN", sponsor.token) for name in SITES}
    result = run(sponsor, [Site(name, replace(sponsor, token=token)) for name, token in tokens.items()])
    print(f"{result.state} after {result.samples} patients: {' '.join(result.basis)}")


if __name__ == "__main__":
    main()
