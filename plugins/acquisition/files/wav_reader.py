"""Reads WAV recordings."""

from pathlib import Path

import attrs

from hero_core import FileReader, InputError, ReadRequest, Recording, hookimpl


@attrs.frozen
class WavReader(FileReader):
    """WAV recordings."""

    name = "wav"

    def claims(self, path: Path) -> bool:
        return path.suffix.lower() in (".wav", ".flac")

    def open(self, path: Path, request: ReadRequest) -> Recording:
        raise InputError(f"{path}: WAV cannot be read yet.")


@hookimpl
def hero_sources() -> list[type[FileReader]]:
    return [WavReader]
