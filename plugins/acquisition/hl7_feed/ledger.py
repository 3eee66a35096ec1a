"""What the source remembers of each bed across restarts, so that old messages change nothing."""

import hashlib
from typing import Any

import attrs

TAG_DIGITS = 5
"""Twenty bits: enough to tell one bed's patients apart, and too few to spell out a record number."""
MAX_TAGS, MAX_EVENTS = 8, 100


def tag(text: str) -> str:
    return text and hashlib.sha256(text.encode()).hexdigest()[:TAG_DIGITS]


@attrs.define
class BedLedger:
    """Patients appear only as the `tag` of a record number."""

    occupant: str = ""
    aliases: list[str] = attrs.field(factory=list)
    """The occupant's retired numbers, which a monitor may go on sending."""
    departed: list[str] = attrs.field(factory=list)
    """Those whom ADT has taken out of this bed. Only ADT can put them back."""
    monitor_name: str = ""
    """What the monitor calls the occupant, for results that come with no usable number."""
    events: list[str] = attrs.field(factory=list)
    """Digests of the latest ADT events that concerned the bed."""
    moved_s: float = 0.0
    updated_s: float = 0.0
    """When ADT recorded the last move, and the last update."""
    named_s: float = 0.0
    """On the monitor's clock, when it first named the occupant."""

    @classmethod
    def restore(cls, saved: dict[str, Any] | None) -> "BedLedger":
        return cls(**{key: value for key, value in (saved or {}).items() if key in attrs.fields_dict(cls)})

    def holds(self, patient: str) -> bool:
        return bool(patient) and patient in (self.occupant, *self.aliases)

    def seat(self, patient: str) -> None:
        if not self.holds(patient):
            self.occupant, self.aliases, self.monitor_name = patient, [], ""
        self.departed = [each for each in self.departed if not self.holds(each)]

    def see_off(self, patient: str) -> None:
        leaving = [patient]
        if self.holds(patient):
            leaving = [*self.aliases, self.occupant]
            self.seat("")
        self.departed = [*(each for each in self.departed if each not in leaving), *filter(None, leaving)][
            -MAX_TAGS:
        ]

    def renumber(self, retired: str, surviving: str) -> None:
        self.occupant, self.aliases = (
            surviving,
            [*(each for each in self.aliases if each != surviving), retired][-MAX_TAGS:],
        )
        self.seat(surviving)

    def note(self, event: str) -> None:
        if event not in self.events:
            self.events = [*self.events, event][-MAX_EVENTS:]
