"""The two kinds of source: readers of files, and live sources that a station runs."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, ClassVar, Literal, Protocol

import attrs

from hero_core.patients import PatientNews
from hero_core.signals import InputKind, Signal
from hero_core.stages import Plugin


@attrs.frozen
class ReadRequest:
    """What the user said about a file. None leaves it to the file, where that makes it certain."""

    kind: InputKind | None = None
    rate_hz: float | None = None
    channel: str | None = None
    unit: Literal["ms", "s", "beat-s", "beat-ms", "samples"] | None = None
    """Of ``rr`` input: intervals in ms or s, or beat times in s, ms or sample numbers."""
    date_order: Literal["dmy", "mdy"] | None = None
    timezone: str | None = None
    """The IANA zone of clock times that name none."""


@attrs.frozen
class RecordingInfo:
    """``rate_hz`` is the sampling rate of ECG or numerics, and ``start`` the clock time of second 0."""

    path: Path
    format: str
    kind: InputKind
    channel: str | None = None
    rate_hz: float | None = None
    unit: str | None = None
    start: datetime | None = None

    @property
    def start_s(self) -> float:
        """A file with no clock starts at 0, and a clock with no zone is taken as UTC."""
        if self.start is None:
            return 0.0
        return (self.start if self.start.tzinfo else self.start.replace(tzinfo=UTC)).timestamp()


@attrs.define
class Recording:
    """An open file. ``signals`` counts seconds from the start of the recording, and can be read once.

    While it is read, the reader keeps ``progress`` (0 to 1) current and adds to ``notes`` whatever it
    skipped or repaired.
    """

    info: RecordingInfo
    signals: Iterator[Signal]
    notes: list[str] = attrs.field(factory=list)
    progress: float = 0.0


class FileReader(Plugin, ABC):
    """The first reader in the profile that claims a file reads it."""

    @abstractmethod
    def claims(self, path: Path) -> bool:
        """``path`` need not exist: a WFDB record is named without its extension."""

    @abstractmethod
    def open(self, path: Path, request: ReadRequest) -> Recording:
        """Raise `InputError`, here or while streaming, naming the file, the cause and the remedy."""


@attrs.frozen
class Bed:
    """One ``[beds.ID]`` table of a profile.

    ``address`` tells a source that serves several beds which one this is: an input, a channel or a ward
    location. ``label`` is shown until a monitor sends its own, and ``colour`` is the label's. On a
    unit's plan, ``place`` is its column and row, from 1, on the named ``screen``; ``pod`` groups a few beds.
    """

    id: str
    label: str = ""
    colour: str = ""
    source: str = ""
    address: str = ""
    place: tuple[int, int] | None = None
    screen: str = ""
    pod: str = ""


class SourceLink(Protocol):
    """A live source's line to its station. Any thread may call it. ``bed`` is an id; None means every bed."""

    @property
    def beds(self) -> Sequence[Bed]:
        """The beds that this source serves, in the profile's order."""

    def now_s(self) -> float:
        """The station's time, with which signals are stamped. It never runs backwards."""

    def wait(self, seconds: float) -> bool:
        """Sleep, and return whether to go on. It returns False at once when the station is stopping."""

    def emit(self, event: Signal | PatientNews, bed: str | None = None) -> None:
        """Hand over data, which also shows that the connection works. Each bed's data is in time order."""

    def sync(self, timeout_s: float = 5.0) -> bool:
        """Wait until all that was emitted is on disk, and return whether it is."""

    def remember(self, key: str, value: Any) -> None:
        """Keep a small JSON value for the next start. It is saved with the data, and must name no patient."""

    def recall(self, key: str) -> Any:
        """What was last remembered, or None."""

    def warn(self, key: str, text: str | None, bed: str | None = None) -> None:
        """Show ``text`` on the bed until the same ``key`` comes with None. It must name no patient."""

    def lost(self, cause: str, bed: str | None = None) -> None:
        """Mark a gap and show Comm Error until data comes again."""

    def mark_simulated(self, simulated: bool = True, bed: str | None = None) -> None:
        """Say that the data is not a live patient's: a simulation, a replay, or a monitor in demo mode."""


class LiveSource(Plugin, ABC):
    """Beds that name the same source with the same options share one `run`, up to ``max_beds`` of them."""

    max_beds: ClassVar[int | None] = 1
    silence_s: ClassVar[float | None] = 15.0
    """Comm Error shows after this long with nothing emitted for a bed; None if silence is normal."""
    refills: ClassVar[bool] = False
    """If true, Comm Error marks no gap: the source sends later what it held back, or else a `Gap` itself."""
    relays: ClassVar[bool] = False
    """If true, it brings whole stays from other stations, and the link that `run` gets is a `RelayLink`."""

    @abstractmethod
    def run(self, link: SourceLink) -> None:
        """Connect and deliver, in a thread of its own, until ``link.wait`` returns False.

        Raise `SourceError` when the connection fails. The station then marks a gap, shows Comm Error with
        the message, and calls `run` again after a pause that grows.
        """

    def check_beds(self, beds: Sequence[Bed]) -> None:
        """Raise `ProfileError` if these beds cannot be served, as when two have the same address."""

    def survey(self) -> Sequence[str]:
        """The ports, inputs or devices that this source could use on this computer, a line each."""
        return ()
