"""The summary that ``hero analyze`` prints."""

import itertools
import re
import shutil
import statistics
import sys
import textwrap
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import attrs

from hero_core import (
    INTENDED_USE,
    Analysis,
    InputError,
    Output,
    ReportDisplay,
    Row,
    Scale,
    Score,
    ScoreModel,
    describe_duration,
    hookimpl,
    printable,
)
from hero_plugins.displays.text_plot import ASCII, HOUR_S, UNICODE, Glyphs, plot_trend

MIN_WIDTH, USUAL_WIDTH, MAX_WIDTH = 60, 80, 120
MAX_GRID_HOURS = 14 * 24
MAX_STRETCHES = 12

_KINDS = {"ecg": "ECG", "rr": "RR intervals", "hr": "heart-rate numerics"}
_INPUT_CLASSES = {
    "fine": "finely timed beats",
    "coarse": "coarsely timed beats",
    "numerics": "heart-rate numerics",
}
_PLAIN_SIGNS = str.maketrans("²³⁴µ", "234u")
_NUMBER = re.compile(r"(\d+(?:\.\d+)?)")


@attrs.frozen
class Summary(ReportDisplay):
    """A readable summary of a recording, with a trend plot, in plain text.

    width: in columns; unless given, the terminal's (60 to 120), or 80 in a file or pipe.
    listed_hours: up to so many hours get a line each. A longer recording gets a grid of its scores, and a
    line for each stretch that was elevated or had no score.
    """

    name = "summary"

    width: int | None = attrs.field(
        default=None, validator=attrs.validators.optional(attrs.validators.ge(MIN_WIDTH))
    )
    listed_hours: int = attrs.field(default=36, validator=attrs.validators.ge(0))

    def show(self, analysis: Analysis, target: Path | None) -> None:
        if target is not None:
            self._write(analysis, target)
            return
        encoding = sys.stdout.encoding or "ascii"
        columns = shutil.get_terminal_size().columns if sys.stdout.isatty() else USUAL_WIDTH
        glyphs = UNICODE if encoding.lower().startswith("utf") else ASCII
        text = self._text(analysis, min(max(columns, MIN_WIDTH), MAX_WIDTH), glyphs)
        if glyphs is ASCII:
            text = text.translate(_PLAIN_SIGNS)
        sys.stdout.write(text.encode(encoding, "replace").decode(encoding))

    def _write(self, analysis: Analysis, target: Path) -> None:
        try:
            if target.exists() and analysis.info.path.exists() and target.samefile(analysis.info.path):
                raise InputError(f"{target}: this is the recording itself. Name another file.")
            target.write_text(self._text(analysis, USUAL_WIDTH, UNICODE), encoding="utf-8")
        except OSError as error:
            raise InputError(f"{target}: cannot be written: {error.strerror}. Name another file.") from error

    def _text(self, analysis: Analysis, width: int, glyphs: Glyphs) -> str:
        page = _Page(analysis, self.width or width, glyphs, self.listed_hours)
        return "\n\n".join(filter(None, map("\n".join, page.paragraphs()))) + "\n"


@attrs.frozen
class _Page:
    """Each method gives lines. Outside text reaches them only through `printable`."""

    analysis: Analysis
    width: int
    glyphs: Glyphs
    listed_hours: int

    def paragraphs(self) -> Iterator[Iterable[str]]:
        analysis = self.analysis
        yield self._facts(self._recording())
        for name, rows in analysis.rows.items():
            yield self._features(name, rows)
        for model in analysis.assembly.models:
            yield from self._model(model, analysis.model_scores.get(model.name, []))
        # Last, where they are still on the screen when the command ends.
        yield (line for note in analysis.notes for line in self._wrap(note, "NOTE: "))
        yield self._wrap(INTENDED_USE)

    def _wrap(self, text: str, lead: str = "") -> list[str]:
        lead = printable(lead)
        lines = textwrap.wrap(
            printable(text),
            self.width,
            initial_indent=lead,
            subsequent_indent=" " * min(len(lead), self.width // 2),
            break_on_hyphens=False,
        )
        return lines or [lead.rstrip()]

    def _facts(self, facts: Iterable[tuple[str, str]]) -> Iterator[str]:
        facts = list(facts)
        margin = min(max((len(label) for label, _ in facts), default=0), self.width // 2)
        for label, text in facts:
            yield from self._wrap(text, f"{label:{margin}}  ")

    def _heading(self, text: str) -> list[str]:
        lines = self._wrap(text)
        return [*lines, self.glyphs.axis * max(map(len, lines))]

    def _time(self, time_s: float, pattern: str = "%b %d %H:%M") -> str:
        clock = self.analysis.clock(time_s)
        return f"{clock:{pattern}}" if clock else f"{(time_s - self.analysis.info.start_s) / HOUR_S:.0f} h"

    def _midnight_s(self) -> float:
        """When the recording's first day began; its start, if it has no clock."""
        info = self.analysis.info
        start = info.start and info.start.replace(hour=0, minute=0, second=0, microsecond=0)
        return attrs.evolve(info, start=start).start_s

    def _span(self, scores: Sequence[Score]) -> str:
        first, last = self._time(scores[0].time_s), self._time(scores[-1].time_s)
        if len(scores) == 1:
            return first
        if self.analysis.info.start is None:
            return f"{first.removesuffix(' h')}-{last}"
        return f"{first} - {last.removeprefix(first[:-5])}"

    def _recording(self) -> Iterator[tuple[str, str]]:
        analysis, info = self.analysis, self.analysis.info
        yield "Recording", str(info.path)
        read_as = (
            f"{_KINDS[info.kind]} ({info.format})",
            info.channel and f"channel {info.channel}",
            info.rate_hz and f"{info.rate_hz:g} Hz",
            info.unit and f"unit {info.unit}",
        )
        yield "Read as", ", ".join(part for part in read_as if part)
        clock = (
            f"from {info.start:%Y-%m-%d %H:%M:%S %Z}"
            if info.start
            else "with no clock: hours count from its start"
        )
        yield "Length", f"{describe_duration(analysis.duration_s)}, {clock}"
        yield "Profile", analysis.assembly.profile.name
        total, valid = analysis.intervals["total"], analysis.intervals["valid"]
        # Rounded down, so that 100% means every one.
        share = f" ({1000 * valid // total / 10:g}%)" if total else ""
        yield "Intervals", f"{valid:,} valid of {total:,}{share}"
        for name, rows in analysis.rows.items():
            yield name.capitalize(), _count_used(rows)
            skipped: dict[str, list[str]] = defaultdict(list)
            for reason in filter(None, (row.skipped for row in rows)):
                skipped[_wording(reason)].append(reason)
            for reasons in skipped.values():
                yield "", f"{len(reasons):,} skipped: {_merge(reasons)}"

    def _features(self, name: str, rows: Sequence[Row]) -> Iterator[str]:
        used = [row for row in rows if not row.skipped]
        table = self.analysis.assembly.tables.get(name)
        if not used or table is None:
            return
        facts, listed = [], []
        for output in table.outputs:
            values = [value for row in used if (value := row.values.get(output.name)) is not None]
            if any(isinstance(value, list) for value in values):
                listed.append(output.label or output.name)
            else:
                facts.append((output.label or output.name, _typical(output, values, len(used))))
        yield from self._heading(f"{name.capitalize()}: medians of {len(used):,}")
        yield from self._facts(facts)
        if listed:
            yield from self._wrap(f"Only in --csv and --json: {', '.join(listed)}.")

    def _model(self, model: ScoreModel, scores: Sequence[Score]) -> Iterator[Iterable[str]]:
        scale = model.scale
        heading = self._heading(f"{scale.label} ({scale.unit})" if scale.unit else scale.label)
        if any(score.value is not None for score in scores):
            lines, key = plot_trend(scores, scale, self._time, self._midnight_s(), self.width, self.glyphs)
            yield [*heading, *lines, *self._wrap(key, "   ")]
        else:
            yield [*heading, "No hour has a value."]
        if len(scores) <= self.listed_hours:
            yield self._facts(self._hours(scores, scale))
        else:
            yield self._grid(scores, scale)
            yield self._facts(self._stretches(scores, scale))
        yield self._facts(_flatten(self.analysis.summaries.get(model.name, {})))
        basis = {key: text for key, text in model.describe().items() if key in ("coefficients", "limits")}
        yield self._facts([*self._headlines(scores, scale), *_flatten(basis)])

    def _hours(self, scores: Sequence[Score], scale: Scale) -> Iterator[tuple[str, str]]:
        for missing, run in _runs(scores):
            if missing:
                yield self._span(run), _no_value(run)
            else:
                yield from ((self._time(score.time_s), _reading(score, scale)) for score in run)

    def _grid(self, scores: Sequence[Score], scale: Scale) -> Iterator[str]:
        cells = {
            round((score.time_s - scores[0].time_s) / HOUR_S): f"{score.value:.{scale.decimals}f}"
            + ("*" if _is_elevated(score, scale) else " ")
            for score in scores
            if score.value is not None
        }
        hours = round((scores[-1].time_s - scores[0].time_s) / HOUR_S) + 1
        if not cells or hours > MAX_GRID_HOURS:
            return
        margin, cell = len(self._time(scores[-1].time_s)), max(map(len, cells.values())) + 1
        across = next((count for count in (12, 8, 6, 4) if margin + 1 + count * cell <= self.width), 1)
        yield f"Hour by hour, {across} to a line{'' if scale.elevated is None else ' (* elevated)'}"
        for first in range(0, hours, across):
            row = (cells.get(hour, "- ").rjust(cell) for hour in range(first, min(first + across, hours)))
            yield f"{self._time(scores[0].time_s + first * HOUR_S):>{margin}} {''.join(row)}".rstrip()

    def _stretches(self, scores: Sequence[Score], scale: Scale) -> list[tuple[str, str]]:
        found = []
        for missing, run in _runs(scores):
            if missing:
                found.append((self._span(run), _no_value(run)))
                continue
            for elevated, group in itertools.groupby(run, lambda score: _is_elevated(score, scale)):
                if elevated:
                    stretch = list(group)
                    found.append((self._span(stretch), f"peak {_reading(_peak(stretch), scale)}"))
        if (earlier := len(found) - MAX_STRETCHES) > 1:
            return [("Earlier", f"{earlier} more stretches, in --csv and --json"), *found[earlier:]]
        return found

    def _headlines(self, scores: Sequence[Score], scale: Scale) -> Iterator[tuple[str, str]]:
        if not (known := [score for score in scores if score.value is not None]):
            return
        latest, peak = scores[-1], _peak(known)
        reading = _no_value([latest]) if latest.value is None else _reading(latest, scale)
        yield "Latest", f"at {self._time(latest.time_s)}: {reading}"
        yield "Peak", f"at {self._time(peak.time_s)}: {_reading(peak, scale)}"
        elevated = sum(_is_elevated(score, scale) for score in known)
        of_them = "" if scale.elevated is None else f", {elevated} of them elevated"
        yield "Hours", f"{len(known)} of {len(scores)} have a value{of_them}"


def _count_used(rows: Sequence[Row]) -> str:
    classes = Counter(_INPUT_CLASSES[row.input_class] for row in rows if not row.skipped)
    return ", ".join(f"{count:,} from {name}" for name, count in classes.most_common()) or "none used"


def _typical(output: Output, values: Sequence[Any], rows: int) -> str:
    if not values:
        text = "missing"
    elif all(isinstance(value, bool) for value in values):
        text = f"yes in {sum(values):,} of {len(values):,}"
    elif any(isinstance(value, str) for value in values):
        commonest, count = Counter(values).most_common(1)[0]
        text = f"{commonest} in {count:,} of {len(values):,}"
    else:
        text = f"{_number(statistics.median(values))} {output.unit}".rstrip()
    remarks = (
        0 < len(values) < rows and f"missing in {rows - len(values):,}",
        output.usual_range and "usually {:g} to {:g}".format(*output.usual_range),
        output.note,
    )
    return f"{text:10}  {'; '.join(remark for remark in remarks if remark)}"


def _number(value: float) -> str:
    # Rounded first, so that the residue of a sum that should be 0 shows as 0.
    return f"{value:,.0f}" if abs(value) >= 999.5 else f"{round(value, 9) + 0.0:.3g}"


def _flatten(facts: Mapping[str, Any], lead: str = "") -> Iterator[tuple[str, str]]:
    for key, value in facts.items():
        label = f"{lead}{key}".replace("_", " ")
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{label} ")
        else:
            yield label[:1].upper() + label[1:], _in_words(value)


def _in_words(value: Any) -> str:
    match value:
        case None | []:
            return "none"
        case bool():
            return "yes" if value else "no"
        case int() | float():
            return _number(value)
        case list() if len(value) <= 8 and not any(isinstance(item, list | Mapping) for item in value):
            return ", ".join(map(_in_words, value))
        case list():
            return f"{len(value):,} items, in --json"
    return str(value)


def _is_elevated(score: Score, scale: Scale) -> bool:
    return score.value is not None and scale.elevated is not None and score.value >= scale.elevated


def _peak(scores: Sequence[Score]) -> Score:
    return max(scores, key=lambda score: score.value or 0.0)


def _reading(score: Score, scale: Scale) -> str:
    parts = (
        f"{score.value:.{scale.decimals}f}",
        _is_elevated(score, scale) and "ELEVATED",
        score.driver and f"(driver: {score.driver})",
    )
    return "  ".join(part for part in parts if part)


def _no_value(scores: Sequence[Score]) -> str:
    return f"none: {_merge([score.reason or '' for score in scores])}"


def _runs(scores: Sequence[Score]) -> Iterator[tuple[bool, list[Score]]]:
    """Runs of hours with a value, and runs that lack one (True) for the same reason."""

    def cause(score: Score) -> str | None:
        return _wording(score.reason or "") if score.value is None else None

    return ((why is not None, list(run)) for why, run in itertools.groupby(scores, cause))


def _wording(reason: str) -> str:
    return _NUMBER.sub("0", reason)


def _merge(reasons: Sequence[str]) -> str:
    """Reasons that differ only in their numbers, as one with ranges: ``too slow (68-75 bpm)``."""
    merged = []
    for pieces in zip(*map(_NUMBER.split, reasons), strict=True):
        ordered = sorted(set(pieces), key=lambda piece: float(piece) if _NUMBER.fullmatch(piece) else 0)
        merged.append(ordered[0] if len(ordered) == 1 else f"{ordered[0]}-{ordered[-1]}")
    return "".join(merged)


@hookimpl
def hero_displays() -> list[type[ReportDisplay]]:
    return [Summary]
