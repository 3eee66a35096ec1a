"""Reads EDF recordings."""

from pathlib import Path

import attrs

from hero_core import FileReader, InputError, ReadRequest, Recording, hookimpl


@attrs.frozen
class EdfReader(FileReader):
    """EDF recordings."""

    name = "edf"

    def claims(self, path: Path) -> bool:
        return path.suffix.lower() in (".edf", ".bdf")

    def open(self, path: Path, request: ReadRequest) -> Recording:
        raise InputError(f"{path}: EDF cannot be read yet.")


@hookimpl
def hero_sources() -> list[type[FileReader]]:
    return [EdfReader]
