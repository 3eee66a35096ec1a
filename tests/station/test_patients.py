import tempfile
from datetime import date
from pathlib import Path

import pytest
from hypothesis import Phase, settings, strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from hero_core import Beats, Condition, Patient, PatientNews, StationError
from hero_core.station.server import Commands
from support.station import Bench, conditions, infant_intervals_ms

A, B = Patient("MRN-A-7731", "Infant Alpha"), Patient("MRN-B-9914", "Infant Beta")
BEDS = ("purple", "orange")


@pytest.fixture
def bench(tmp_path):
    with Bench(tmp_path, settings={"sets.beats": 256}) as bench:
        yield bench


def hear(bench, patient, action="present", bed="purple", **more):
    bench.station.hear(bench.bed(bed), PatientNews(patient, action, **more), "monitor")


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


class Ward(RuleBasedStateMachine):
    """Infants come and go. Each has a heart rate of its own, so every stored beat shows whose it is."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.bench = Bench(Path(self.folder.name), settings={"sets.beats": 128})
        self.lying = {"purple": 0, "orange": 1}
        self.next_infant = 2
        self.buffered = {}
        self.undoable = {}
        for bed in BEDS:
            self.monitor_names_the_infant(bed)

    def teardown(self):
        self.bench.station.close()
        self.folder.cleanup()

    @staticmethod
    def mean_ms(infant):
        return 300.0 + 30 * infant

    @staticmethod
    def whose(rr_ms):
        return round((rr_ms - 300) / 30)

    def swap(self, bed):
        self.lying[bed], self.next_infant = self.next_infant, self.next_infant + 1
        self.undoable.pop(bed, None)

    @rule(bed=st.sampled_from(BEDS), seconds=st.sampled_from([5, 400, 3000]))
    def hearts_beat(self, bed, seconds):
        start_s = self.bench.clock.time_s
        self.bench.play(seconds, [bed], self.mean_ms(self.lying[bed]))
        self.buffered[bed] = Beats.from_intervals(
            infant_intervals_ms(5, mean_ms=self.mean_ms(self.lying[bed])), start_s
        )

    @rule(bed=st.sampled_from(BEDS))
    def the_source_sends_its_buffer_again(self, bed):
        if bed in self.buffered:
            self.bench.bed(bed).feed(self.buffered[bed])

    @rule(bed=st.sampled_from(BEDS), name=st.sampled_from(["", "One", "Two"]))
    def monitor_names_the_infant(self, bed, name=""):
        hear(self.bench, Patient(str(self.lying[bed]), name), bed=bed)

    @rule(bed=st.sampled_from(BEDS))
    def a_dropout_blanks_the_record_for_a_while(self, bed):
        hear(self.bench, Patient(), bed=bed)
        self.bench.idle(30)
        self.monitor_names_the_infant(bed)

    @rule(bed=st.sampled_from(BEDS), unnamed_s=st.sampled_from([0, 400, 4000]))
    def the_monitor_gets_a_new_infant(self, bed, unnamed_s):
        self.monitor_names_the_infant(bed)
        self.swap(bed)
        if unnamed_s:
            hear(self.bench, Patient(), bed=bed)
            self.bench.idle(90)
            self.hearts_beat(bed, unnamed_s)
            self.check_what_is_shown()
        self.monitor_names_the_infant(bed)

    @rule(bed=st.sampled_from(BEDS), admit=st.booleans())
    def a_nurse_brings_a_new_infant(self, bed, admit):
        self.swap(bed)
        commands, stay = Commands(self.bench.station), self.bench.status(bed).stay
        if admit:
            commands.admit(bed, stay, Patient(str(self.lying[bed])).to_dict(), False, "nurse")
        else:
            commands.discharge(bed, stay, "nurse")

    @rule(bed=st.sampled_from(BEDS))
    def a_nurse_discharges_by_mistake(self, bed):
        status = self.bench.status(bed)
        Commands(self.bench.station).discharge(bed, status.stay, "nurse")
        if status.first_data_s:
            self.undoable[bed] = status.stay

    @precondition(lambda self: self.undoable)
    @rule()
    def the_mistake_is_undone(self):
        bed, stay = self.undoable.popitem()
        if stay in [each.id for each in self.bench.store.stays()]:
            Commands(self.bench.station).restore(bed, self.bench.status(bed).stay, stay, "nurse")

    @rule(origin=st.sampled_from([0, 1]))
    def an_infant_is_moved(self, origin):
        source, target = BEDS[origin], BEDS[1 - origin]
        self.lying[target] = self.lying[source]
        self.undoable.pop(target, None)
        hear(self.bench, Patient(str(self.lying[target])), "transfer", target)
        self.a_nurse_brings_a_new_infant(source, admit=False)

    @rule(after_s=st.sampled_from([0, 7200]))
    def the_station_restarts(self, after_s):
        self.bench.restart(after_s)

    def check_what_is_shown(self):
        for bed in BEDS:
            status = self.bench.status(bed)
            if status.score.value is not None:
                rows = self.bench.store.rows(status.stay, until_s=status.score.time_s, table="sets")
                assert {self.whose(row.values["mean_rr_ms"]) for row in rows} == {self.lying[bed]}

    @invariant()
    def no_stay_holds_the_beats_of_two_infants(self):
        self.check_what_is_shown()
        for stay in self.bench.store.stays():
            rr_ms = self.bench.store.beats(stay.id).rr_ms
            owners = {self.whose(extreme) for extreme in (rr_ms.min(), rr_ms.max())} if len(rr_ms) else set()
            assert len(owners) <= 1
            if stay.patient.record_number:
                assert owners <= {int(stay.patient.record_number)}


TestWard = Ward.TestCase
TestWard.settings = settings(max_examples=60, stateful_step_count=25, phases=[Phase.generate])
