"""The result of each recording, kept so that a run can be resumed."""

import hashlib
import json
import os
import zlib
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import attrs

from hero_plugins.models.study.jobs import Job


class Cache:
    """A result's file is named by two digests: of all that was asked, and of the recording's content."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        folder.mkdir(exist_ok=True)
        self._contents = {path.stem: path.suffix[1:] for path in folder.iterdir()}

    def known(self, job: Job) -> str | None:
        """The content for which this job has a whole result."""
        try:
            zlib.decompress(self._path(job).read_bytes())
        except (KeyError, OSError, zlib.error):
            return None
        return self._contents[_question(job)]

    def save(self, job: Job, content: str, result: bytes) -> None:
        if _question(job) in self._contents:
            self._path(job).unlink(missing_ok=True)
        self._contents[_question(job)] = content
        unfinished = self._folder / f"unfinished.{os.getpid()}"
        unfinished.write_bytes(result)
        unfinished.replace(self._path(job))

    def load(self, job: Job) -> dict[str, Any]:
        result: dict[str, Any] = json.loads(zlib.decompress(self._path(job).read_bytes()))
        return result

    def keep_only(self, jobs: Iterable[Job]) -> None:
        for path in set(self._folder.iterdir()) - set(map(self._path, jobs)):
            path.unlink()

    def _path(self, job: Job) -> Path:
        question = _question(job)
        return self._folder / f"{question}.{self._contents[question]}"


def _question(job: Job) -> str:
    entry = job.entry
    asked = (
        job.method,
        job.shift,
        entry.path,
        entry.stay,
        entry.start,
        entry.request,
        attrs.astuple(entry.facts),
    )
    return hashlib.sha256(job.salt + ascii(asked).encode()).hexdigest()[:32]
