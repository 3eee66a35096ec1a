"""Writes tidy tables as CSV or Parquet, holding only a few rows in memory."""

import csv
import functools
import itertools
import json
import marshal
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from types import NoneType
from typing import Any, TypeAlias

import numpy as np

from hero_core import InputError, printable, spreadsheet_cell

ABOUT = "cohort.json"
"""Describes a cohort's folder, and marks it as one."""
FORMAT = 1
Cell: TypeAlias = float | int | bool | str | None
_GROUP_ROWS = 10_000
_WIDEST_FIRST = (str, float, int, bool)


def read_about(folder: Path) -> dict[str, Any]:
    try:
        about: dict[str, Any] = json.loads((folder / ABOUT).read_bytes())
        newer = about["format"] > FORMAT
    except (OSError, ValueError, LookupError, TypeError):
        raise InputError(
            f"{folder}: it has no readable {ABOUT}, so it holds no results of `hero cohort`. Check the path."
        ) from None
    if newer:
        raise InputError(f"{folder}: a newer version of hero-monitor wrote these results. Upgrade.")
    return about


def flattened(values: Mapping[str, Any], prefix: str = "") -> dict[str, Cell]:
    """A column for each member of a table or list: ``means_sd_ms``, or ``dr_1`` to ``dr_20``."""
    cells: dict[str, Cell] = {}
    for name, value in values.items():
        if value is None or type(value) in _WIDEST_FIRST:
            cells[f"{prefix}{name}"] = value
            continue
        if isinstance(value, np.ndarray | np.generic):
            value = value.tolist()
        if isinstance(value, list | tuple):
            value = dict(enumerate(value, 1))
        if isinstance(value, dict):
            cells.update(flattened(value, f"{prefix}{name}_"))
        else:
            cells[f"{prefix}{name}"] = value
    return cells


class TableWriter:
    """Rows wait in a file beside the table until all its columns and their types are known."""

    def __init__(self, path: Path, columns: Iterable[str]) -> None:
        self.path = path
        self._spool = path.with_suffix(".rows")
        self._spool.touch()
        self._batch_bytes: list[int] = []
        self._types: dict[str, set[type]] = {name: set() for name in columns}
        self._fixed = set(self._types)

    def add(self, rows: list[dict[str, Cell]]) -> None:
        for name, kind in dict.fromkeys((name, type(value)) for row in rows for name, value in row.items()):
            self._types.setdefault(name, set()).add(kind)
        with self._spool.open("ab") as spool:
            self._batch_bytes.append(spool.write(marshal.dumps(rows)))

    def finish(self) -> None:
        for name in self._types.keys() - self._fixed:
            # A list that was missing from some rows has columns for its items, and needs none of its own.
            if self._types[name] == {NoneType} and f"{name}_1" in self._types:
                del self._types[name]
        if self.path.suffix == ".parquet":
            self._write_parquet()
        else:
            self._write_csv()
        self._spool.unlink()

    def _groups(self) -> Iterator[list[dict[str, Cell]]]:
        with self._spool.open("rb") as spool:
            rows = (row for size in self._batch_bytes for row in marshal.loads(spool.read(size)))
            while group := list(itertools.islice(rows, _GROUP_ROWS)):
                yield group

    def _write_csv(self) -> None:
        with self.path.open("w", encoding="utf-8", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(map(_csv_cell, self._types))
            for group in self._groups():
                columns = []
                for name, types in self._types.items():
                    column = [row.get(name) for row in group]
                    columns.append(map(_csv_cell, column) if types & {str, bool} else column)
                writer.writerows(zip(*columns, strict=True))

    def _write_parquet(self) -> None:
        import pyarrow as pa
        import pyarrow.parquet as pq

        arrow = {str: pa.string(), float: pa.float64(), int: pa.int64(), bool: pa.bool_()}
        widest = {
            name: next((kind for kind in _WIDEST_FIRST if kind in types), str)
            for name, types in self._types.items()
        }
        schema = pa.schema({name: arrow[kind] for name, kind in widest.items()})
        with pq.ParquetWriter(self.path, schema) as writer:
            for group in self._groups():
                columns = {name: [_as(kind, row.get(name)) for row in group] for name, kind in widest.items()}
                writer.write_table(pa.table(columns, schema))


def _as(kind: type, value: Cell) -> object:
    return None if value is None else _plain_text(str(value)) if kind is str else kind(value)


def _plain_text(text: str) -> str:
    return text if text.isprintable() else printable(text)


@functools.lru_cache(maxsize=1024, typed=True)
def _csv_cell(value: Cell) -> object:
    if isinstance(value, str):
        return spreadsheet_cell(_plain_text(value))
    return int(value) if isinstance(value, bool) else value
