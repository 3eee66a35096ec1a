"""What tests of every part share."""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

ROOT = Path(__file__).parents[2]
REFERENCE_DATA = Path(os.environ.get("HERO_REFERENCE_DATA", ROOT.parent / "shared"))


def shared(relative):
    """A path in the reference data. The test is skipped if that is absent, and fails for it in CI."""
    if not REFERENCE_DATA.is_dir():
        missing("the reference recordings are absent; set HERO_REFERENCE_DATA to their folder")
    return REFERENCE_DATA / relative


def missing(reason):
    """Skip for want of data or a system tool, except in CI, which must have everything."""
    if os.environ.get("CI"):
        pytest.fail(reason)
    pytest.skip(reason)


def hero(*arguments, **options):
    """Run the command as a user does."""
    command = [sys.executable, "-m", "hero_core", *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, timeout=240, **options)


def refusal(*arguments, **options):
    """The one message with which the command refuses its input."""
    done = hero(*arguments, **options)
    assert done.returncode == 2, done.stdout + done.stderr
    assert "Traceback" not in done.stderr
    return done.stderr


def random_slices(length, seed, largest):
    """Slices that cover ``length`` items in chunks of random size."""
    rng, at = np.random.default_rng(seed), 0
    while at < length:
        size = int(rng.integers(1, largest + 1))
        yield slice(at, at + size)
        at += size
