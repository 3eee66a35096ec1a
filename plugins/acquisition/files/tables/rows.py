"""Parses a table's rows into arrays: a block at a time with numpy, and cell by cell where that fails."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import attrs
import numpy as np
from numpy.typing import NDArray

from hero_core import Flags, printable
from hero_core.cells import decimal_mark, is_time, parse_number
from hero_plugins.acquisition.files.tables.layout import Column, Layout

_RECENT_ROWS = 200


@attrs.frozen(eq=False)
class Rows:
    """Line numbers, and the cells by the index of their column: floats with NaN, or text."""

    lines: NDArray[np.int64]
    cells: dict[int, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.lines)

    def __getitem__(self, column: Column) -> NDArray[Any]:
        return self.cells[column.index]

    def pick(self, kept: Flags | slice) -> "Rows":
        return Rows(self.lines[kept], {index: cells[kept] for index, cells in self.cells.items()})


class Remarks:
    """Keeps one note for each kind of repair, naming the first place and counting the rest."""

    def __init__(self, layout: Layout, notes: list[str]) -> None:
        self._layout = layout
        self.notes = notes
        self._kinds: dict[str, tuple[int, str, int]] = {}

    def add(self, what: str, lines: Sequence[int] | NDArray[np.int64], shown: str = "") -> None:
        if not len(lines):
            return
        if what not in self._kinds:
            first = self._layout.place(int(lines[0])) + (f" ('{printable(shown[:40])}')" if shown else "")
            self._kinds[what] = len(self.notes), first, 0
            self.notes.append("")
        at, first, count = self._kinds[what]
        self._kinds[what] = at, first, count + len(lines)
        more = f" and {count + len(lines) - 1:,} more" if count + len(lines) > 1 else ""
        self.notes[at] = f"At {first}{more}: {what}."


class RowParser:
    """Reads ``numbers`` as floats and ``texts`` as they stand.

    A row that cannot be read keeps its place with all cells missing, so that later rows do not move up.
    """

    def __init__(
        self,
        layout: Layout,
        numbers: Sequence[Column],
        texts: Sequence[Column],
        remarks: Remarks,
        max_unreadable_rows: float = math.inf,
    ) -> None:
        self.progress = 0.0
        self._layout = layout
        self._table = layout.table
        self._numbers = numbers
        self._texts = texts
        self._remarks = remarks
        self._max_unreadable_rows = max_unreadable_rows
        self._unreadable_rows = 0
        self._decimals = {column.index: column.decimal for column in numbers}
        self._has_missing_cells = False
        types = ["U1"] * len(layout.columns)
        for column in numbers:
            types[column.index] = "f8"
        for column in texts:
            types[column.index] = f"U{min(max(map(len, column.cells), default=0), 60) + 16}"
        self._row_type = np.dtype([(f"f{index}", each) for index, each in enumerate(types)])

    def read(self, block_bytes: int) -> Iterator[Rows]:
        line, recent = 1, ""
        for text, progress in self._table.blocks(block_bytes):
            self.progress = progress
            if line < self._layout.first_line:
                *skipped, text = text.split("\n", self._layout.first_line - line)
                line += len(skipped)
            if text.strip() and line >= self._layout.first_line:
                if not text.endswith("\n") and self._is_cut_short(text, recent):
                    self._remarks.add("the last line is cut short, and was left out", [line], text)
                    return
                rows = self._parse_at_once(text, line) or self._parse_by_cell(text, line)
                if len(rows):
                    yield rows
            line += text.count("\n")
            recent = (recent + text[-16_384:])[-16_384:]

    def _is_cut_short(self, text: str, recent: str) -> bool:
        """Whether a last line with no line end stops before every one of the rows above it does."""
        cells = self._table.split(text)
        above = [self._table.split(line) for line in recent.split("\n")[1:-1][-_RECENT_ROWS:] if line.strip()]
        if len(above) < 3 or len(cells) != len(above[-1]):
            return len(above) >= 3 and len(cells) < min(map(len, above))
        ends = [row[-1] for row in above]
        decimals = {len(end.replace(",", ".").partition(".")[2]) for end in ends}
        if len(decimals) > 1 or len(cells[-1]) >= min(map(len, ends)):
            return False
        # Among whole numbers, 998 may well follow 1004.
        return not (cells[-1].isdigit() and ends[-1].isdigit() and int(cells[-1]) > int(ends[-1]) / 2)

    def _parse_at_once(self, text: str, first_line: int) -> Rows | None:
        delimiter = self._table.delimiter
        if "," in self._decimals.values():
            if delimiter == "," or "." in text or ("," in text and "." in self._decimals.values()):
                return None
            text = text.replace(",", ".")
        lines = (self._with_nan(text) if self._has_missing_cells else text).removesuffix("\n").split("\n")
        try:
            parsed = np.loadtxt(
                lines,
                self._row_type,
                comments=None,
                delimiter=None if delimiter == " " else delimiter,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            if self._has_missing_cells:
                return None
            self._has_missing_cells = True
            return self._parse_at_once(text, first_line) if "," not in self._decimals.values() else None
        numbers = np.arange(first_line, first_line + len(lines))
        if len(parsed) != len(lines):
            numbers = numbers[[bool(line) for line in lines]]
            if len(parsed) != len(numbers):
                return None
        cells = {column.index: np.strings.strip(parsed[f"f{column.index}"]) for column in self._texts}
        for index, decimal in self._decimals.items():
            values = parsed[f"f{index}"]
            cells[index] = np.where(np.isinf(values), np.nan, values)
            if decimal is None and (np.floor(values) < values).any():
                return None  # The column's first mark, which may group thousands.
        if self._texts and (not self._numbers or self._has_missing_cells):
            blank = [not line.strip(f"nan {delimiter}") for line in lines if line]
            return None if any(blank) else Rows(numbers, cells)
        if self._has_missing_cells and f"\n{delimiter * (len(self._layout.columns) - 1)}\n" in f"\n{text}":
            return None if len(self._layout.columns) > 1 else Rows(numbers, cells)
        return Rows(numbers, cells)

    def _with_nan(self, text: str) -> str:
        """``text`` with the usual spellings of a missing value as numpy knows them."""
        gap = self._table.delimiter
        if gap == " " or len(self._layout.columns) == 1:
            return text
        for missing in ("", "-", "NA"):
            between = f"{gap}{missing}{gap}"
            for old in (between, between, f"{gap}{missing}\n"):  # Twice, since neighbours share a delimiter.
                text = text.replace(old, f"{gap}nan{old[-1]}")
        return text

    def _parse_by_cell(self, text: str, first_line: int) -> Rows:
        width = len(self._layout.columns)
        lines = text.split("\n")
        numbers, table, misshapen = [], [], []
        for number, line in enumerate(lines, first_line):
            row = self._table.split(line.rstrip("\x1a"))
            if (not any(row) and line.strip() != '""') or row[0].startswith(("# ", "```")):
                continue
            if any(row[width:]) or (len(row) < width and self._table.delimiter == " "):
                self._check_header(number, row)
                misshapen.append(number)
                row = []
            numbers.append(number)
            table.append(row + [""] * (width - len(row)))
        rows = Rows(np.array(numbers, dtype=np.int64), {})
        for column in self._texts:
            rows.cells[column.index] = np.array([row[column.index][:80] for row in table], dtype=np.str_)
        wordy = np.isin(rows.lines, misshapen)
        empty = np.ones(len(rows), dtype=bool)
        for column in self._numbers:
            values = self._parse_column(column, [row[column.index] for row in table])
            wordy |= np.isinf(values)
            empty &= ~np.isfinite(values)
            rows.cells[column.index] = np.where(np.isinf(values), np.nan, values)
        clocks = [column.index for column in self._texts if column.content == "clock"]
        for at in np.flatnonzero(wordy):
            self._check_header(numbers[at], table[at])
            shown = lines[numbers[at] - first_line].strip()
            self._remarks.add("what could not be read as numbers counts as missing", [numbers[at]], shown)
            if empty[at] and not any(is_time(table[at][index]) for index in clocks):
                self._count_unreadable(numbers[at], shown)
                for column in self._texts:
                    rows[column][at] = ""
        return rows

    def _parse_column(self, column: Column, cells: list[str]) -> NDArray[np.float64]:
        """Infinity stands for text."""
        distinct = dict.fromkeys(cells, math.inf)
        decimal = self._decimals[column.index] = self._decimals[column.index] or decimal_mark(distinct)
        for cell in distinct:
            try:
                distinct[cell] = parse_number(cell, decimal)
            except ValueError:
                continue
        return np.array([distinct[cell] for cell in cells], dtype=np.float64)

    def _check_header(self, line: int, row: Sequence[str]) -> None:
        """A header may come again, as where exports were joined, but the columns must stay in place."""
        for column in self._numbers:
            if (
                column.label
                and column.label in row
                and row[column.index : column.index + 1] != [column.label]
            ):
                raise self._layout.refusal(
                    f"{self._layout.place(line)} is a new header that moves {column}. Split the file there."
                )

    def _count_unreadable(self, line: int, shown: str) -> None:
        self._unreadable_rows += 1
        if self._unreadable_rows > self._max_unreadable_rows:
            raise self._layout.refusal(
                f"more than {self._max_unreadable_rows} rows are not rows of numbers, such as "
                f"{self._layout.place(line)} ('{printable(shown[:40])}'). Remove them, or export it again."
            )
