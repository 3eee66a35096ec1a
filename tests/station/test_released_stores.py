import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from hero_core import Assembly, Patient, Store
from hero_core.store import schema
from support.station import MIDNIGHT_S, Bench


@pytest.mark.parametrize("version", range(1, len(schema.MIGRATIONS) + 1))
def test_a_store_of_every_schema_opens_whole_and_its_stay_goes_on(tmp_path, version):
    with closing(sqlite3.connect(tmp_path / "station.sqlite")) as connection:
        connection.executescript((Path(__file__).parent / f"released/schema-{version}.sql").read_text())
    with Store(tmp_path) as store:
        assert [stay.patient for stay in store.stays()] == [Patient("0042", "Infant A", weight_g=900)]
        assert store.beats(1).rr_ms.tolist() == [400 + (7 * beat**2) % 23 for beat in range(250)]
        assert store.numerics(1).values["spo2_percent"].tolist() == [97, 96]
        assert len(store.rows(1)) == 250 // 64
        assert [(score.time_s, score.coefficients) for score in store.scores(1)] == [
            (MIDNIGHT_S, "reference")
        ]
        assert [entry.action for entry in store.audit()] == ["start", "admit", "stop"]
        assert Assembly(store.profile()).tables["sets"].window.beats == 64
        stored = store.scores(1)[0]
    with Bench(tmp_path, "solo", {"sets.beats": 64}, time_s=MIDNIGHT_S + 10) as bench:
        bench.play(10)
        assert (bench.status().stay, bench.status().score) == (1, stored)
        assert len(bench.store.rows(1)) == 4
