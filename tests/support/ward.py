"""A state machine of a two-bed station, whose infants come and go."""

import tempfile
from pathlib import Path

from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, invariant, precondition, rule

from hero_core import Beats, Patient, PatientNews
from hero_core.station.server import Commands
from support.station import Bench, infant_intervals_ms

BEDS = ("purple", "orange")
SETTINGS = {"sets.beats": 128}


def hear(bench, patient, action="present", bed="purple", **more):
    bench.station.hear(bench.bed(bed), PatientNews(patient, action, **more), "monitor")


class Ward(RuleBasedStateMachine):
    """Infants come and go. Each has a heart rate of its own, so every stored beat shows whose it is."""

    def __init__(self):
        super().__init__()
        self.folder = tempfile.TemporaryDirectory()
        self.bench = self.open(Path(self.folder.name))
        self.lying = {"purple": 0, "orange": 1}
        self.next_infant = 2
        self.buffered = {}
        self.undoable = {}
        for bed in BEDS:
            self.monitor_names_the_infant(bed)

    def open(self, folder):
        return Bench(folder, settings=SETTINGS)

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

    @rule(bed=st.sampled_from(BEDS), seconds=st.sampled_from([5, 4000]))
    def a_discharge_is_entered_late(self, bed, seconds):
        self.swap(bed)
        stay, at_s = self.bench.status(bed).stay, self.bench.clock.time_s
        self.hearts_beat(bed, seconds)
        Commands(self.bench.station).discharge(bed, stay, "nurse", at_s)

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
        self.check_owners(self.bench.store)

    def check_owners(self, store):
        for stay in store.stays():
            rr_ms = store.beats(stay.id).rr_ms
            owners = {self.whose(extreme) for extreme in (rr_ms.min(), rr_ms.max())} if len(rr_ms) else set()
            assert len(owners) <= 1
            if stay.patient.record_number:
                assert owners <= {int(stay.patient.record_number)}
