"""Holds a station to its site's licence."""

from datetime import date, datetime, time, timedelta
from pathlib import Path

import attrs
from attrs.validators import ge

from hero_core import Condition, HeroError, InputError, StationClient, StationDisplay, hookimpl
from hero_plugins.central.licence.file import Terms, verify

POLL_S = 5.0
HEAD_START_S = 60.0
"""Sources start before displays, so data from just before an invalid file is noticed counts as after."""
REASON = "no licence was in force for a new patient"


@attrs.frozen
class Licence(StationDisplay):
    """For a site under a time-limited licence: without one in force, only current patients are scored.

    file: the licence, from `hero licence sign`. It is read every few seconds, so renewal needs no restart.
    public_key: the issuer's, from `hero licence key`.
    warn_days: how long before its last day the screens say that it is expiring.
    """

    name = "licence"
    needs_terminal = False

    file: Path | None = None
    public_key: Path | None = None
    warn_days: int = attrs.field(default=30, validator=ge(0))

    def run(self, station: StationClient) -> None:
        while True:
            self.enforce(station)
            if station.closed.wait(POLL_S):
                return

    def enforce(self, station: StationClient) -> None:
        now_s = station.status([]).now_s
        today = date.fromtimestamp(now_s)
        try:
            terms = self._terms(today)
        except HeroError as error:
            station.withhold(self.name, REASON, now_s - HEAD_START_S)
            station.notify("licence state", f"new patients get no score. {error}", Condition.LICENCE_INVALID)
            return
        if (days := (terms.last_day - today).days) < 0:
            ended = datetime.combine(terms.last_day + timedelta(days=1), time())
            station.withhold(self.name, REASON, ended.timestamp())
            text = f"its last day was {terms.last_day}; new patients get no score"
            station.notify("licence state", text, Condition.LICENCE_EXPIRED)
            return
        station.withhold(self.name, None)
        when = {0: "at the end of today", 1: "in 1 day"}.get(days, f"in {days} days")
        station.notify("licence state", when if days <= self.warn_days else None, Condition.LICENCE_EXPIRING)

    def _terms(self, today: date) -> Terms:
        if self.file is None or self.public_key is None:
            raise InputError("Set file and public_key in [licence].")
        terms = verify(self.file, self.public_key)
        if today < terms.first_day:
            raise InputError(f"It is not in force until {terms.first_day}. Check the computer's date.")
        return terms


@hookimpl
def hero_displays() -> list[type[StationDisplay]]:
    return [Licence]
