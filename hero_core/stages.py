"""The plugins inside a bed's pipeline: beat detectors, feature extractors and score models.

A plugin is an attrs class whose fields are its options. It keeps no state of a bed, so one object serves
every bed; a detector's state lives in the `BeatStream` that it starts.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, ClassVar, Generic, Literal, TypeAlias, TypeVar

import attrs

from hero_core.constants import HOUR_S
from hero_core.patients import Patient
from hero_core.results import InputClass, Output, Row, Score, Value
from hero_core.signals import Beats, Ecg, Floats, InputKind, Numerics

if TYPE_CHECKING:
    from hero_core.sources import RecordingInfo

Chunk = TypeVar("Chunk", Ecg, Beats, Numerics)


class Plugin:
    """``name`` is what profiles call it, and equals its entry point's. The docstring is its help."""

    name: ClassVar[str]


class Stage(Plugin):
    def check_recording(self, info: "RecordingInfo") -> None:
        """Raise `InputError` to refuse a file that this plugin could only get wrong."""


class BeatStream(ABC, Generic[Chunk]):
    """One unbroken stretch of one bed's input. However it is cut into chunks, the beats are the same."""

    problem: str | None = None
    """Why the input gives no beats just now, if the stream knows."""

    @abstractmethod
    def feed(self, chunk: Chunk) -> Beats:
        """The beats that this chunk settles."""

    def finish(self) -> Beats:
        """The beats still held back when the input breaks off."""
        return Beats([], [])

    @property
    def held_from_s(self) -> float | None:
        """The earliest time at which a beat may yet be reported, if that lies in input already fed."""
        return None


class BeatDetector(Stage, ABC):
    """Turns one kind of input into beats.

    The detector whose ``input`` is ``rr`` validates: all beats pass through one stream of it, across gaps.
    """

    input: ClassVar[InputKind]

    @abstractmethod
    def start(self) -> BeatStream[Any]: ...


@attrs.frozen
class BeatWindow:
    """So many valid intervals. It is skipped if it spans too long, and abandoned after too long a gap."""

    table: str
    beats: int = attrs.field(default=4096, validator=[attrs.validators.ge(2), attrs.validators.le(65_000)])
    max_span_s: float = attrs.field(default=2700.0, validator=attrs.validators.gt(0))
    max_gap_s: float = attrs.field(default=300.0, validator=attrs.validators.gt(0))


@attrs.frozen
class TimeWindow:
    """So many seconds, counted from the first sample. A window with no data at all gives no row.

    With ``input="beats"`` it holds the intervals that end in it. With ``"numerics"`` it holds the numerics
    too, and counting starts at the first heart rate. ``keep_last`` keeps a file's unfinished last window.
    """

    table: str
    seconds: float = attrs.field(validator=attrs.validators.gt(0))
    input: Literal["beats", "numerics"] = "beats"
    keep_last: bool = False


WindowSpec: TypeAlias = BeatWindow | TimeWindow

SETS = BeatWindow("sets")
"""The standard set. A profile's ``[sets]`` table changes it for every feature that uses it."""


@attrs.frozen(eq=False)
class Window:
    """One window's data. ``beats`` includes the invalid ones, so that a feature can see the breaks."""

    start_s: float
    end_s: float
    input_class: InputClass
    beats: Beats
    numerics: Numerics = attrs.field(factory=lambda: Numerics([], {}))

    @property
    def rr_ms(self) -> Floats:
        """The valid intervals."""
        return self.beats.rr_ms[self.beats.valid]


class FeatureExtractor(Stage, ABC):
    """Computes its declared outputs from each window. Extractors that name one table share its rows."""

    outputs: ClassVar[Sequence[Output]]

    @property
    def window(self) -> WindowSpec:
        return SETS

    @abstractmethod
    def extract(self, window: Window) -> Mapping[str, Value]:
        """Values by output name. One that is left out, None or NaN is missing."""


@attrs.frozen
class ScoreContext:
    """What was known of one stay at ``time_s``.

    ``rows`` holds, by table and oldest first, the windows that ended within the model's ``lookback_s``,
    skipped ones too. ``input_problem`` says why there are no beats, where a detector knows.
    """

    time_s: float
    rows: Mapping[str, Sequence[Row]]
    first_data_s: float | None = None
    last_valid_s: float | None = None
    patient: Patient = attrs.field(factory=Patient)
    input_problem: str | None = None
    previous: Score | None = None
    """This model's result for the hour before."""


@attrs.frozen
class Scale:
    """How displays draw a model's value: its axis runs from 0 to ``axis_max``."""

    label: str
    unit: str = ""
    axis_max: float = 5.0
    elevated: float | None = None
    decimals: int = 1

    def is_elevated(self, value: float | None) -> bool:
        return value is not None and self.elevated is not None and value >= self.elevated

    def digits(self, value: float) -> str:
        """Rounded, but never across the elevated level."""
        rounded = round(value, self.decimals)
        if self.elevated is not None and value < self.elevated <= rounded:
            rounded -= 10**-self.decimals
        elif self.elevated is not None and rounded < self.elevated <= value:
            rounded += 10**-self.decimals
        return f"{rounded:.{self.decimals}f}"

    def format(self, value: float) -> str:
        """`digits` with the unit."""
        return f"{self.digits(value)}{'' if self.unit in ('', '%') else ' '}{self.unit}"

    def change(self, before: float, after: float) -> float:
        """The difference of the two numbers as shown, so that it can be checked by eye."""
        return round(float(self.digits(after)) - float(self.digits(before)), self.decimals)

    def describe_change(self, change: float) -> str:
        return f"{change:+.{self.decimals}f}" if change else "no change"


class ScoreModel(Stage, ABC):
    """Gives a score at the top of each hour from the features that it ``needs``."""

    needs: ClassVar[Sequence[str]]
    scale: ClassVar[Scale]

    @property
    def lookback_s(self) -> float:
        return 12 * HOUR_S

    @abstractmethod
    def score(self, context: ScoreContext) -> Score: ...

    def summarise(self, context: ScoreContext) -> Mapping[str, Any] | None:
        """A result for a whole recording, whose every row is in ``context``; JSON has it under ``name``."""
        return None

    def describe(self) -> Mapping[str, str]:
        """For reports and help: ``coefficients`` names the set in use, and ``limits`` gives its limits."""
        return {}

    def remarks(self, score: Score) -> Sequence[str]:
        """A few words each, most important first, for a tile to show under the value."""
        return ()

    def caution(self, patient: Patient, time_s: float) -> str | None:
        """A warning if this patient is outside the model's intended use."""
        return None
