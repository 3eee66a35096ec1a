import json

import attrs
import pytest

from hero_core import HEART_RATE, Assembly, Numerics, Patient, Score, Stay, Store, StoreWriter
from support.station import MIDNIGHT_S, Bench
from support.study import by_patient, refused, rows, study


@pytest.fixture
def unit(tmp_path):
    """A trauma unit's store: two patients with a flat rate, and a replay under the first one's number."""
    with StoreWriter(tmp_path / "unit") as store:
        store.set_meta("profile", {"name": "trauma", "tables": Assembly.load("trauma").spelled_out()})
        for number, simulated in (("0012", False), ("", False), ("0012", True)):
            patient = Patient(number, "Adult Alpha", age_years=50, iss=10)
            stay = Stay(store.next_stay_id(), "1", MIDNIGHT_S, MIDNIGHT_S + 7300, simulated, MIDNIGHT_S)
            store.save_stay(attrs.evolve(stay, patient=patient))
            time_s = [MIDNIGHT_S + 2 * each for each in range(3650)]
            store.add(stay.id, Numerics(time_s, {HEART_RATE: [80 + stay.id] * 3650}))
        assert store.commit()
    return tmp_path / "unit"


def test_a_backup_gives_the_scores_that_the_station_stored(tmp_path):
    with Bench(tmp_path / "station") as bench:
        for _ in range(5):
            bench.play(2200)
        stay = bench.bed().stay.id
        stored = [score.value for score in bench.store.scores(stay)]
        bench.store.backup(tmp_path / "backup.sqlite")
    study("cohort", tmp_path / "backup.sqlite", tmp_path / "out")
    scores = [float(row["score"]) if row["score"] else None for row in rows(tmp_path / "out/scores.csv")]
    assert stored[-1]
    assert scores == pytest.approx(stored)


def test_simulated_stays_are_left_out_unless_asked_for_and_then_mark_the_cohort(unit, tmp_path):
    out = tmp_path / "out"
    assert "1 simulated or replayed stay(s) left out" in study("cohort", unit, out, "--min-hours", 0)
    patients = by_patient(out / "patients.csv")
    assert {name: row["cvrd_percent"] for name, row in patients.items()} == {
        "0012": "100.0",
        "stay-2": "100.0",
    }
    assert patients["0012"]["cvrd_probability"]
    assert not json.loads((out / "cohort.json").read_text())["simulated"]
    said = study("cohort", unit, out, "--min-hours", 0, "--include-simulated")
    assert "SIMULATED" in said
    assert "1 analysed, 2 kept" in said
    marks = {name: row["simulated"] for name, row in by_patient(out / "patients.csv").items()}
    assert marks == {"0012": "0", "stay-2": "0", "stay-3": "1"}
    with Store(unit) as store:
        assert [entry.detail for entry in store.audit()] == ["cohort", "cohort"]


def test_hours_of_doubtful_identity_stay_without_a_score(unit, tmp_path):
    with StoreWriter(unit) as store:
        store.add(1, Score("cvrd", MIDNIGHT_S + 7200, None, "MR # Conflict", details={"withheld": True}))
        assert store.commit()
    study("cohort", unit, tmp_path / "out", "--min-hours", 0, "--key", tmp_path / "key")
    reasons = [row["reason"] for row in rows(tmp_path / "out/scores.csv") if not row["score"]]
    assert reasons == ["MR # Conflict"]
    assert sorted(row["cvrd_percent"] for row in rows(tmp_path / "out/patients.csv")) == ["", "100.0"]


def test_a_stay_whose_first_day_was_erased_has_no_cvrd(unit, tmp_path):
    with StoreWriter(unit) as store:
        store.set_meta("erased_until_s", MIDNIGHT_S + 60)
        assert store.commit()
    study("cohort", unit, tmp_path / "out", "--min-hours", 0)
    patient = by_patient(tmp_path / "out/patients.csv")["0012"]
    assert "erased" in patient["note"]
    assert "cvrd_percent" not in patient


def test_a_store_with_only_simulated_stays_is_refused(unit, tmp_path):
    with StoreWriter(unit) as store:
        store.erase_stay(1)
        store.erase_stay(2)
        assert store.commit()
    assert "--include-simulated" in refused("cohort", unit, tmp_path / "out")
