"""Adds to the station's audit trail, without letting a page that polls, or a guesser, flood it."""

from hero_core import StationClient
from hero_plugins.central.web.calls import Call
from hero_plugins.central.web.limits import Repeats

REPEAT_S = 900.0


class Trail:
    def __init__(self, station: StationClient) -> None:
        self._station = station
        self._repeats = Repeats(REPEAT_S)

    def note(self, actor: str, action: str, detail: str = "") -> None:
        self._station.audit(action, detail=detail, actor=actor)

    def note_once(
        self, actor: str, action: str, detail: str = "", bed: str | None = None, stay: int | None = None
    ) -> None:
        event = actor, action, detail, bed, stay
        if self._repeats.is_new(event):
            try:
                self._station.audit(action, bed, stay, detail, actor)
            except Exception:
                self._repeats.forget(event)
                raise

    def viewed(self, call: Call, what: str, bed: str | None = None, stay: int | None = None) -> None:
        """If it cannot be recorded this raises, so that nothing is shown unrecorded."""
        if call.user:
            self.note_once(call.actor, "view", f"{what}, from {call.address}", bed, stay)
