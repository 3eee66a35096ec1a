"""Reads a file through one reader, and damages files at random."""

import numpy as np
import pytest

from hero_core import Ecg, Gap, InputError, ReadRequest


def read(reader, path, **request):
    """The recording, read to its end, and its signals."""
    assert reader.claims(path)
    recording = reader.open(path, ReadRequest(**request))
    return recording, list(recording.signals)


def refused(reader, path, **request):
    with pytest.raises(InputError) as caught:
        read(reader, path, **request)
    assert path.stem in str(caught.value)
    return str(caught.value)


def samples_of(signals):
    return np.concatenate([each.samples for each in signals if isinstance(each, Ecg)])


def on_one_timeline(signals, length):
    """Each ECG chunk at the place that its time gives it, with NaN between."""
    timeline = np.full(length, np.nan)
    for each in signals:
        if isinstance(each, Ecg):
            at = round(each.time_s * each.rate_hz)
            timeline[at : at + len(each.samples)] = each.samples
    return timeline


def gaps_of(signals):
    return [each.time_s for each in signals if isinstance(each, Gap)]


def fuzz(reader, path, *, within, rounds, opened=None):
    """Damage the first ``within`` bytes of ``path`` in many ways. Only `InputError` may come of it."""
    rng, clean, outcomes = np.random.default_rng(0), path.read_bytes(), set()
    words = [b"0", b"-1", b"99999999", b"1e99", b"nan", b"inf", b" ", b"\n", b"\0\0\0\0", b"\xff\xff\xff\xff"]
    for _ in range(rounds):
        content = bytearray(clean)
        for _ in range(rng.integers(1, 4)):
            at, word = int(rng.integers(within)), words[rng.integers(len(words))]
            match rng.integers(8):
                case 0:
                    del content[at + 1 :]
                case 1:
                    content[at:at] = word
                case 2 | 3:
                    content[at : at + 1] = rng.bytes(1)
                case _:
                    content[at : at + len(word)] = word
        path.write_bytes(content)
        try:
            recording = reader.open(opened or path, ReadRequest())
            assert list(recording.signals)
            assert np.isfinite(recording.info.start_s)
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
