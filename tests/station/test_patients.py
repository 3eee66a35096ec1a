from datetime import date

import pytest
from hypothesis import Phase, settings

from hero_core import Condition, Patient, StationError
from hero_core.station.server import Commands
from support.station import Bench, conditions
from support.ward import BEDS, Ward, hear

A, B = Patient("MRN-A-7731", "Infant Alpha"), Patient("MRN-B-9914", "Infant Beta")


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path, settings={"sets.beats": 256}) as bench:
        yield bench


def scored(bench, patient=A):
    hear(bench, patient)
    bench.play(3700)
    assert bench.status().score.value
    return bench.status().stay


def test_a_new_number_discharges_but_a_corrected_name_or_a_blank_does_not(bench):
    stay = scored(bench)
    hear(bench, Patient(A.record_number, "Renamed"))
    hear(bench, Patient())
    bench.idle(120)
    hear(bench, Patient(A.record_number))
    assert (bench.status().stay, bench.status().patient.name) == (stay, "Renamed")
    assert bench.status().score.value
    hear(bench, B)
    assert (bench.status().patient, bench.status().score.value) == (B, None)
    assert {Condition.DISCHARGING, Condition.UPDATING_PATIENT} <= conditions(bench.status())
    assert bench.store.stay(stay).ended_s == bench.clock.time_s


def test_beats_that_come_while_the_monitor_names_nobody_give_no_score(bench):
    stay = scored(bench)
    hear(bench, Patient())
    blank_s = bench.clock.time_s
    bench.play(3700)
    assert "no longer names" in bench.status().score.reason
    assert [score.value for score in bench.store.scores(stay, blank_s, model="hero")] == [None]
    hear(bench, B)
    assert not len(bench.store.beats(stay, blank_s))
    assert len(bench.store.beats(stay))


@pytest.mark.parametrize(("break_s", "kept"), [(20, True), (90, False)])
def test_a_first_number_claims_earlier_data_only_if_the_leads_stayed_on(bench, break_s, kept):
    bench.play(600)
    stay = bench.status().stay
    bench.idle(break_s)
    bench.play(600)
    hear(bench, A)
    assert (bench.status().stay == stay) is kept


def test_after_a_discharge_the_number_still_on_the_monitor_admits_nobody(bench):
    stay = scored(bench)
    Commands(bench.station).discharge("purple", stay, "nurse")
    hear(bench, A)
    bench.play(60)
    assert bench.status().patient == Patient()
    assert {Condition.NO_MR_NUMBER, Condition.NO_NAME} <= conditions(bench.status())
    assert bench.status().heart_rate_bpm == pytest.approx(150, abs=5)
    Commands(bench.station).admit("purple", bench.status().stay, B.to_dict(), True, "nurse")
    hear(bench, A)
    assert bench.status().patient == B
    assert Condition.MR_CONFLICT in conditions(bench.status())
    hear(bench, B)
    assert Condition.MR_CONFLICT not in conditions(bench.status())


def test_one_number_in_two_beds_takes_both_scores_away_and_merges_nothing(bench):
    stay = scored(bench)
    hear(bench, A, bed="orange")
    assert all("MR # Conflict" in bench.status(bed).score.reason for bed in BEDS)
    assert bench.status("orange").first_data_s is None
    hear(bench, B, bed="orange")
    assert bench.status().score.value
    assert bench.status().stay == stay


def test_a_command_from_a_stale_screen_is_refused(bench):
    stay = scored(bench)
    hear(bench, B)
    with pytest.raises(StationError, match="changed meanwhile"):
        Commands(bench.station).discharge("purple", stay, "nurse")
    assert bench.status().patient == B


def test_history_follows_a_transfer(bench):
    stay, before = scored(bench), bench.status().score
    hear(bench, A, "transfer", "orange")
    assert (bench.status("orange").stay, bench.status("orange").score) == (stay, before)
    assert bench.status().patient == Patient()


def test_both_histories_follow_a_swap_of_beds(bench):
    hear(bench, B, bed="orange")
    stays = scored(bench), bench.status("orange").stay
    hear(bench, A, "transfer", "orange")
    hear(bench, B, "transfer", "purple")
    assert (bench.status("orange").stay, bench.status("purple").stay) == stays


def test_updates_merges_and_discharges_touch_only_the_patient_they_name(bench):
    stay = scored(bench)
    hear(bench, B, "update")
    hear(bench, B, "discharge")
    hear(bench, B, "merge", retired_number="other")
    assert bench.status().patient == A
    hear(bench, Patient("NEW"), "merge", retired_number=A.record_number)
    assert (bench.status().stay, bench.status().patient) == (stay, Patient("NEW", A.name))
    hear(bench, Patient("NEW"), "discharge")
    assert bench.status().stay != stay


def everything_on_disk(directory):
    return b"".join(path.read_bytes() for path in directory.iterdir() if path.is_file())


def test_a_discharge_can_be_undone_for_a_day_and_is_then_really_erased(bench):
    stay, before = scored(bench), bench.status().score
    a_beat = bench.store.beats(stay).rr_ms[77].tobytes()
    commands = Commands(bench.station)
    commands.discharge("purple", stay, "nurse")
    commands.restore("purple", bench.status().stay, stay, "nurse")
    assert (bench.status().patient, bench.status().score) == (A, before)
    commands.discharge("purple", stay, "nurse")
    bench.idle(23.8 * 3600)
    assert bench.store.stay(stay).patient == A
    traces = [A.name.encode(), a_beat]
    assert all(trace in everything_on_disk(bench.directory) for trace in traces)
    bench.idle(3600)
    with pytest.raises(StationError, match="erased"):
        commands.restore("purple", bench.status().stay, stay, "nurse")
    assert not any(trace in everything_on_disk(bench.directory) for trace in traces)
    actions = [entry.action for entry in bench.store.audit() if entry.stay == stay]
    assert actions == ["admit", "discharge", "restore", "discharge", "erase"]


def test_the_record_number_is_erased_even_where_the_next_stay_remembered_it(bench):
    Commands(bench.station).discharge("purple", scored(bench), "nurse")
    bench.idle(25 * 3600)
    bench.station.save()
    assert A.record_number.encode() not in everything_on_disk(bench.directory)


def test_an_archive_keeps_discharged_stays_until_retention_ends(tmp_path):
    with Bench(
        tmp_path, settings={"station.archive": True, "station.retention_days": 3, "sets.beats": 256}
    ) as bench:
        stay = scored(bench)
        hear(bench, B)
        bench.play(600)
        bench.idle(2 * 86_400)
        assert len(bench.store.beats(stay))
        bench.idle(2 * 86_400)
        assert stay not in [each.id for each in bench.store.stays()]
        assert bench.status().patient == B
        assert not len(bench.store.beats(bench.status().stay))


@pytest.mark.parametrize("facts", [{"weight_g": 5200}, {"birth_date": date(2025, 6, 1)}])
def test_a_patient_outside_the_intended_use_is_flagged(bench, facts):
    hear(bench, Patient("1", weight_g=900, birth_date=date(2025, 12, 20)))
    assert Condition.OUTSIDE_INTENDED_USE not in conditions(bench.status())
    hear(bench, Patient("1", **facts))
    assert Condition.OUTSIDE_INTENDED_USE in conditions(bench.status())


def test_a_late_discharge_parts_the_data_at_its_time_and_loses_none(bench):
    stay = scored(bench)
    bench.play(4000)
    everything, at_s = bench.store.beats(stay), bench.clock.time_s - 5000
    Commands(bench.station).discharge("purple", stay, "nurse", at_s)
    old, new = bench.store.beats(stay), bench.store.beats(bench.status().stay)
    assert old.time_s[-1] <= at_s < new.time_s[0]
    assert [*old.time_s, *new.time_s] == list(everything.time_s)
    assert bench.store.stay(stay).ended_s == at_s
    assert not bench.store.scores(stay, at_s)
    assert bench.status().score.value


@pytest.mark.parametrize("follow", [True, False])
def test_history_follows_the_number_to_another_bed_only_where_the_profile_says(tmp_path, follow):
    with Bench(tmp_path, settings={"sets.beats": 256, "station.follow_transfers": follow}) as bench:
        stay, before = scored(bench), bench.status().score
        hear(bench, A, "discharge")
        hear(bench, A, bed="orange")
        bench.play(60, ["orange"])
        assert (bench.status("orange").score == before) is follow
        bench.idle(26 * 3600)
        assert (stay in [each.id for each in bench.store.stays()]) is follow
        hear(bench, A, "discharge", "orange")
        bench.idle(25 * 3600)
        bench.idle(700)
        assert A.name.encode() not in bench.store.path.read_bytes()


TestWard = Ward.TestCase
TestWard.settings = settings(max_examples=60, stateful_step_count=25, phases=[Phase.generate])
