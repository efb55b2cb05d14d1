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


@dataclass(frozen=True)
class Status:
    """The answer, or while the state is "running", the best guess."""

    state: str
    samples: int
    basis: list[str]


@dataclass(frozen=True)
class Trial:
    """One experiment of a service."""

    url: str
    name: str
    token: str | None = None

    def assign(self, patient: str, group: str) -> Assignment:
        """Randomises a patient. Asking again gives the same arm."""
        reply = self._call(f"/v1/experiments/{self.name}/assign", {"unit": patient, "group": group})
        return Assignment(reply["arm"], reply["counted"])

    def report(self, outcomes: Sequence[Outcome]) -> None:
        """Returns once the outcomes are stored."""
        if not outcomes:
            return
        reply = self._call("/v1/observations", [{"experiment": self.name, **asdict(o)} for o in outcomes])
        # The status is 200 even if some were rejected.
        if reply["rejected"]:
            raise RefusedError([(outcomes[r["index"]].id, r["reason"]) for r in reply["rejected"]])

    def status(self) -> Status:
        """Needs the operator's token, since a site must not see the estimates."""
        reply = self._call(f"/v1/experiments/{self.name}")
        return Status(reply["state"], reply["samples"], reply["basis"])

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
