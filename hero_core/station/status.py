"""What a station tells its displays."""

import enum
from datetime import UTC, datetime
from typing import Any, Literal, Self

import attrs

from hero_core.patients import Patient
from hero_core.results import Score


class Condition(enum.Enum):
    """Everything a station can have to say, most urgent first. The value is the wording on screen."""

    SYSTEM_COMM_ERROR = "System Comm Error"
    MR_CONFLICT = "MR # Conflict"
    DISCHARGE_FAILED = "Failed to discharge"
    FAILED_TO_START = "Failed to start"
    COMM_ERROR = "Comm Error"
    NO_HEART_RATE = "No Heart Rate"
    PROCESSING_ERROR = "Error processing data"
    STORAGE_ERROR = "Cannot save data"
    LICENCE_INVALID = "Licence invalid"
    LICENCE_EXPIRED = "Licence expired"
    ADVISORY = "Advisory"
    SOURCE_WARNING = "Check source"
    OUTSIDE_INTENDED_USE = "Outside intended use"
    CLOCK_CHANGED = "Clock changed"
    NOTICE = "Notice"
    LICENCE_EXPIRING = "Licence expiring"
    ADVISORY_ACKNOWLEDGED = "Acknowledged"
    NO_MR_NUMBER = "No MR Number"
    NO_NAME = "No Name"
    DISCHARGING = "Discharging"
    STARTING = "Starting"
    UPDATING_PATIENT = "Updating patient data"
    UPDATING_SCORES = "Updating scores"


_URGENCY = {condition: rank for rank, condition in enumerate(Condition)}


@attrs.frozen
class Message:
    """``detail`` names no patient."""

    condition: Condition
    detail: str = ""

    @property
    def text(self) -> str:
        return f"{self.condition.value}: {self.detail}" if self.detail else self.condition.value

    @property
    def urgency(self) -> int:
        """Sorts the most urgent first."""
        return _URGENCY[self.condition]

    @property
    def level(self) -> Literal["fault", "warning", "info"]:
        if self.urgency <= _URGENCY[Condition.STORAGE_ERROR]:
            return "fault"
        return "warning" if self.urgency <= _URGENCY[Condition.NOTICE] else "info"


@attrs.frozen
class BedStatus:
    """A bed just now.

    ``scores`` holds, for each model, the score of this hour or the reason there is none; never an old one.
    ``revision`` grows whenever the stay's stored rows or scores change. ``input`` is ``ecg``, ``rr``, ``hr``,
    or None before any signal.
    """

    id: str
    label: str
    colour: str
    stay: int
    patient: Patient
    simulated: bool
    receiving: bool
    input: str | None
    heart_rate_bpm: float | None
    first_data_s: float | None
    scores: dict[str, Score]
    messages: list[Message]
    revision: int

    @property
    def score(self) -> Score | None:
        """The first model's, which is the one shown large."""
        return next(iter(self.scores.values()), None)

    @property
    def advisories(self) -> list[str]:
        """The texts of those that nobody has acknowledged."""
        return [message.detail for message in self.messages if message.condition is Condition.ADVISORY]

    def to_dict(self) -> dict[str, Any]:
        return {
            **attrs.asdict(self, recurse=False),
            "patient": self.patient.to_dict(),
            "scores": {name: attrs.asdict(score, recurse=False) for name, score in self.scores.items()},
            "messages": _plain_messages(self.messages),
        }

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        typed = {
            "patient": Patient.from_dict(fields["patient"]),
            "scores": {name: Score(**score) for name, score in fields["scores"].items()},
            "messages": _messages(fields["messages"]),
        }
        return cls(**{**fields, **typed})


@attrs.frozen
class StationStatus:
    """``messages`` concern the whole station; each bed has its own."""

    now_s: float
    clock_ahead_s: float
    beds: list[BedStatus]
    messages: list[Message]

    def local_time(self, time_s: float) -> datetime:
        """A station time as the clock on the wall shows it."""
        ahead_s = self.clock_ahead_s if self.clock_ahead_s > 1 else 0.0
        return datetime.fromtimestamp(time_s - ahead_s, UTC).astimezone()

    def to_dict(self) -> dict[str, Any]:
        beds = [bed.to_dict() for bed in self.beds]
        return {**attrs.asdict(self, recurse=False), "beds": beds, "messages": _plain_messages(self.messages)}

    @classmethod
    def from_dict(cls, fields: dict[str, Any]) -> Self:
        beds = [BedStatus.from_dict(bed) for bed in fields["beds"]]
        return cls(fields["now_s"], fields["clock_ahead_s"], beds, _messages(fields["messages"]))


def _plain_messages(messages: list[Message]) -> list[tuple[str, str]]:
    return [(message.condition.name, message.detail) for message in messages]


def _messages(pairs: list[tuple[str, str]]) -> list[Message]:
    return [Message(Condition[name], detail) for name, detail in pairs]
