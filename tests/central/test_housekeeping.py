"""A server has too many blocks to erase at once, without keeping every screen waiting."""

import numpy as np
import pytest

from hero_core import Beats, Patient, StationError
from hero_core.station import housekeeping
from hero_core.station.server import Commands
from support.station import Bench

STEP = 10
DAY_S = 86_400


@pytest.fixture(autouse=True)
def small_steps(monkeypatch):
    monkeypatch.setattr(housekeeping, "BLOCKS_PER_STEP", STEP)


def store_blocks(bench, bed, count):
    """One beat to a block, a second apart. Returns the stay."""
    monitor, start_s = bench.bed(bed), bench.clock.time_s
    monitor.change(first_data_s=start_s, patient=Patient(f"MR-{bed}"))
    for second in range(count):
        bench.store.add(monitor.stay.id, Beats(np.array([start_s + second]), np.array([400.0])))
        bench.station.save()
    return monitor.stay.id


def test_a_long_stay_goes_at_once_and_its_data_in_steps_though_the_station_restarts(tmp_path):
    with Bench(tmp_path) as bench:
        gone, kept = store_blocks(bench, "purple", 35), store_blocks(bench, "orange", 5)
        Commands(bench.station).discharge("purple", gone, "nurse")
        bench.idle(DAY_S + 60)
        with pytest.raises(StationError, match="erased"):
            bench.store.stay(gone)
        left = [len(bench.store.beats(gone))]
        bench.restart()
        for _ in range(3):
            bench.idle(0.5)
            left.append(len(bench.store.beats(gone)))
        assert left == [25, 15, 5, 0]
        assert len(bench.store.beats(kept)) == 5
        assert bench.store.meta(housekeeping.GONE_KEY) == []


def test_retention_reaches_every_bed_in_steps_and_spares_what_is_newer(tmp_path):
    with Bench(tmp_path, settings={"station.retention_days": 3}) as bench:
        stays = [store_blocks(bench, bed, 20) for bed in ("purple", "orange")]
        left = []
        for seconds in (3 * DAY_S + 13.5, 0.5, 0.5, 0.5):
            bench.idle(seconds)
            left.append([len(bench.store.beats(stay)) for stay in stays])
        assert left == [[10, 20], [6, 14], [6, 6], [6, 6]]
