"""Writes tables and reads them with the table reader."""

import attrs
import numpy as np
import pytest

from hero_core import Beats, Ecg, InputError, Numerics, ReadRequest
from hero_plugins.acquisition.files.table_reader import TableReader

RR_MS = np.random.default_rng(1).integers(380, 440, 600).astype(float)
RATES_BPM = np.random.default_rng(2).integers(120, 170, 600).astype(float)


@attrs.frozen
class Read:
    info: object
    signals: list
    notes: list

    @property
    def beats(self):
        return Beats.join(self.signals)

    @property
    def numerics(self):
        return Numerics.join(self.signals)

    @property
    def samples(self):
        return np.concatenate([each.samples for each in self.signals if isinstance(each, Ecg)])

    @property
    def sample_times_s(self):
        chunks = [each for each in self.signals if isinstance(each, Ecg)]
        return np.concatenate([each.time_s + np.arange(len(each.samples)) / each.rate_hz for each in chunks])


def read(path, block_bytes=1 << 18, **request):
    recording = TableReader(block_bytes=block_bytes).open(path, ReadRequest(**request))
    return Read(recording.info, list(recording.signals), recording.notes)


def refused(path, **request):
    with pytest.raises(InputError) as caught:
        read(path, **request)
    assert str(path) in str(caught.value)
    return str(caught.value).replace(str(path), "")


def lines(header, *columns, gap=","):
    """The text of a table. Floats that are whole are written without a point."""
    rows = (gap.join(str(cell).removesuffix(".0") for cell in row) for row in zip(*columns, strict=True))
    return "".join(f"{line}\n" for line in ([header] if header else []) + list(rows))


def write(folder, content, name="table.csv"):
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return path
