"""What a trial system needs of bestbasis, over HTTP. Every call is safe to repeat."""

import http.client
import json
import time
import urllib.error
import urllib.request
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any

PATIENCE_SECONDS = 60
TRY_AGAIN = {http.HTTPStatus.TOO_MANY_REQUESTS, http.HTTPStatus.SERVICE_UNAVAILABLE}


class RefusedError(Exception):
    """The service refused a call, and would refuse it again."""


@dataclass(frozen=True)
class Assignment:
    """A patient's arm. Only the outcome of a counted patient is used."""

    arm: str | None
    counted: bool


@dataclass(frozen=True)
class Outcome:
    """A patient's outcome. A correction has a higher revision."""

    id: str
    reward: float
    revision: int = 0
    reason: str = ""


@dataclass(frozen=True)
class Status:
    """The answer, or while the state is "running", the best guess. Once closed, no outcome is awaited."""

    state: str
    samples: int
    basis: list[str]
    closed: bool


@dataclass(frozen=True)
class Trial:
    """One experiment of a service, as the holder of a token sees it."""

    url: str
    name: str
    token: str | None = None

    def assign(self, patient: str, group: str, site: str) -> Assignment:
        """Randomises a patient, and keeps the arms balanced within the site. Asking again gives the same arm."""
        reply = self._call(f"/v1/experiments/{self.name}/assign", {"unit": patient, "group": group, "stratum": site})
        return Assignment(reply["arm"], reply["counted"])

    def report(self, outcomes: Sequence[Outcome]) -> None:
        """Returns once the outcomes are stored."""
        self._observe([asdict(outcome) for outcome in outcomes])

    def withdraw(self, patient: str, reason: str) -> None:
        """Records that a patient has left, so that nothing waits for their outcome."""
        self._observe([{"type": "withdrawal", "id": patient, "reason": reason}])

    def close(self, reason: str) -> None:
        """Ends enrolment for good. Outcomes that are still due are counted. Needs an operator's token."""
        self._call(f"/v1/experiments/{self.name}/close", {"reason": reason})

    def status(self) -> Status:
        """Needs an operator's or a monitor's token, since a site must not see the estimates."""
        reply = self._call(f"/v1/experiments/{self.name}")
        return Status(reply["state"], reply["samples"], reply["basis"], reply.get("closing", {}).get("finished", False))

    def _observe(self, messages: Sequence[dict[str, Any]]) -> None:
        if not messages:
            return
        reply = self._call("/v1/observations", [{"experiment": self.name, **message} for message in messages])
        # The status is 200 even if some were rejected.
        if reply["rejected"]:
            raise RefusedError([(messages[r["index"]]["id"], r["reason"]) for r in reply["rejected"]])

    def _call(self, path: str, body: object = None) -> dict[str, Any]:
        headers = {"Content-Type": "application/json"}
        if self.token:
            headers["Authorization"] = f"Bearer {self.token}"
        request = urllib.request.Request(self.url + path, None if body is None else json.dumps(body).encode(), headers)
        deadline = time.monotonic() + PATIENCE_SECONDS
        while True:
            try:
                with urllib.request.urlopen(request, timeout=30) as response:
                    reply: dict[str, Any] = json.load(response)
                    return reply
            except urllib.error.HTTPError as error:
                if error.code not in TRY_AGAIN or time.monotonic() > deadline:
                    raise RefusedError(f"{path}: {error.code} {error.read().decode()}") from error
            except (OSError, http.client.HTTPException):
                if time.monotonic() > deadline:
                    raise
            time.sleep(0.5)
