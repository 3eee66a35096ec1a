"""``hero rescore`` changes what it says that it changes, and nothing else."""

import numpy as np
import pytest

from hero_core import HEART_RATE, Numerics, Patient, Store
from support import hero, refusal
from support.station import MIDNIGHT_S, Bench


def scores(directory):
    with Store(directory) as store:
        return [store.scores(stay.id) for stay in store.stays()]


@pytest.mark.parametrize(
    "change",
    [
        ("--set", "sampen.r=0.5"),
        ("--set", "sets.beats=2048"),
        ("--set", "qrs.population=adult"),
        ("--profile", "trauma"),
    ],
)
def test_settings_that_the_stored_features_were_not_made_with_are_refused(tmp_path, change):
    with Bench(tmp_path) as bench:
        bench.play(2.1 * 3600)
    before = scores(tmp_path)
    assert "stored features" in refusal("rescore", *change, "--data-dir", tmp_path)
    assert scores(tmp_path) == before


def test_an_hour_with_no_score_keeps_the_reason_that_the_input_gave(tmp_path):
    with Bench(tmp_path) as bench:
        bench.clock.time_s += 7300
        bench.bed().feed(Numerics(MIDNIGHT_S + np.arange(1, 7300, 60), {HEART_RATE: np.full(122, 150)}))
    before = scores(tmp_path)
    assert "every 60 s" in before[0][0].reason
    assert hero("rescore", "--profile", "solo", "--data-dir", tmp_path).returncode == 0
    assert scores(tmp_path) == before


def test_the_hours_before_a_transfer_are_rescored_once(tmp_path):
    with Bench(tmp_path, settings={"station.follow_transfers": True}) as bench:
        occupancy = bench.station.occupancy
        occupancy.admit(bench.bed(), Patient("007"), "nurse", keep_data=False)
        bench.play(3.1 * 3600)
        occupancy.discharge(bench.bed(), "nurse")
        bench.idle(60)
        occupancy.admit(bench.bed("orange"), Patient("007"), "nurse", keep_data=False)
        bench.idle(1)
        bench.play(2 * 3600, ["orange"])
        assert bench.bed("orange").stay.follows
        hours = len(bench.store.scores(bench.bed("orange").stay.id))
    before = scores(tmp_path)
    said = hero("rescore", "--data-dir", tmp_path).stdout
    assert f"Recomputed {hours} scores" in said
    assert scores(tmp_path) == before
