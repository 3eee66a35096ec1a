"""Decides whose data a bed is collecting. Where it cannot be sure, it starts afresh or withholds the score."""

import logging
from collections.abc import Mapping

import attrs

from hero_core.errors import StationError
from hero_core.patients import Patient, PatientNews
from hero_core.station.bed import BedMonitor
from hero_core.station.clock import Clock
from hero_core.station.status import Condition
from hero_core.store.records import AuditEntry, Stay
from hero_core.store.writer import StoreWriter

MOVE_S = 60.0

log = logging.getLogger(__name__)


class Occupancy:
    """Admits, corrects, discharges, moves and restores, on a source's news or a user's command."""

    def __init__(self, beds: Mapping[str, BedMonitor], store: StoreWriter, clock: Clock) -> None:
        self._beds, self._store, self._clock = beds, store, clock
        self.changed_numbers: set[str] = set()
        """The record numbers whose stays have changed since the station last looked for transfers."""
        self.conflicts_stale = True

    def note_change(self, *stays: Stay) -> None:
        self.changed_numbers.update(stay.patient.record_number for stay in stays)
        self.conflicts_stale = True

    def commit(self) -> None:
        """For what reads back from the store."""
        if not self._store.commit():
            raise StationError(f"that cannot be done while data cannot be saved: {self._store.failure}.")

    def hear(self, bed: BedMonitor, news: PatientNews, actor: str) -> None:
        bed.monitor_label = news.bed_label or bed.monitor_label
        number = news.patient.record_number
        if news.action == "present":
            self._present(bed, news.patient, actor)
        elif news.action == "transfer":
            self._transfer(bed, news.patient, actor)
        elif news.action == "merge":
            if number and news.retired_number and bed.stay.patient.record_number == news.retired_number:
                self._correct(bed, bed.stay.patient.updated(news.patient), actor)
        elif number and bed.stay.patient.record_number == number:
            if news.action == "update":
                self._correct(bed, bed.stay.patient.updated(news.patient), actor)
            else:
                self.discharge(bed, actor)
                bed.change(source_number="")

    def admit(self, bed: BedMonitor, patient: Patient, actor: str, *, keep_data: bool) -> None:
        """By hand. With ``keep_data`` the user vouches that all of this stay's data is this patient's."""
        if not keep_data:
            self.discharge(bed, actor)
        elif bed.stay.unnamed_since_s is not None:
            bed.change(unnamed_since_s=None, source_number="")
        bed.contradicted &= patient.record_number != bed.stay.source_number
        self._correct(bed, patient, actor)

    def discharge(self, bed: BedMonitor, actor: str, at_s: float | None = None) -> None:
        """The new stay remembers the source's number, so a monitor that still shows it admits nobody.

        With ``at_s`` it counts from that past time, and the data since goes to the new stay.
        """
        old, now_s = bed.stay, self._clock.now_s()
        if old.first_data_s is None and old.patient == Patient() and not old.origin and at_s is None:
            bed.begin(old)
            return
        since = None
        if at_s is not None:
            at_s = min(max(at_s, old.placed_s or old.started_s), now_s)
            bed.break_off()
            self.commit()
            since = bed.stored(at_s)
            self._store.cut(old.id, at_s)
            if old.follows is None and (old.first_data_s or at_s) > at_s:
                bed.change(first_data_s=None)
        self.end(bed, actor, at_s)
        new = self.new_stay(bed.spec.id, "" if old.unnamed_since_s else old.source_number, old.simulated)
        bed.begin(attrs.evolve(new, started_s=at_s or new.started_s), at_s)
        if since:
            bed.feed_stored(*since)

    def restore(self, bed: BedMonitor, stay_id: int, actor: str) -> None:
        """The bed's present stay is discharged in its turn; the two are never joined."""
        self.commit()
        stay = self._store.stay(stay_id)
        if stay.ended_s is None:
            raise StationError(f"stay {stay_id} is in bed {stay.bed}, not discharged.")
        if stay.simulated != bed.stay.simulated and bed.stay.first_data_s is not None:
            raise StationError("simulated and real data cannot share a bed.")
        if (stay.origin or bed.relayed) and stay.bed != bed.spec.id:
            raise StationError(
                f"stay {stay_id} can be restored only in bed {stay.bed}, whose bedside station keeps it. "
                "To move the patient, admit their record number here."
            )
        source_number = bed.stay.source_number
        self.end(bed, actor)
        stay = attrs.evolve(stay, bed=bed.spec.id, ended_s=None, placed_s=self._clock.now_s())
        bed.begin(attrs.evolve(stay, source_number=source_number, broken=True))
        self.note_change(stay)
        self._audit(bed, actor, "restore")

    def end(self, bed: BedMonitor, actor: str, at_s: float | None = None) -> None:
        """The caller then begins the bed's next stay."""
        bed.break_off()
        bed.change(ended_s=at_s or self._clock.now_s(), source_number="")
        bed.flash(Condition.DISCHARGING)
        bed.discharge_unsaved = True
        self.note_change(bed.stay)
        self._audit(bed, actor, "discharge")

    def match_simulation(self, bed: BedMonitor, simulated: bool, actor: str) -> None:
        """Simulated data never joins a real patient's, nor the reverse."""
        if bed.stay.simulated != simulated:
            if bed.stay.first_data_s is not None or bed.stay.source_number:
                self.discharge(bed, actor)
            bed.change(simulated=simulated, source_number="")

    def new_stay(self, bed_id: str, source_number: str = "", simulated: bool = False) -> Stay:
        return Stay(
            self._store.next_stay_id(),
            bed_id,
            self._clock.now_s(),
            None,
            simulated,
            source_number=source_number,
        )

    def _present(self, bed: BedMonitor, patient: Patient, actor: str) -> None:
        stay, number = bed.stay, patient.record_number
        bed.contradicted = False
        if not number:
            self._unnamed(bed, patient, actor)
            return
        if number != stay.patient.record_number:
            if number == stay.source_number:
                bed.contradicted = True
                return
            # Unclaimed data becomes theirs only if the leads have stayed on one patient throughout.
            if stay.patient.record_number or stay.broken or stay.source_number or bed.signal_is_away:
                self._drop_doubtful(bed)
                self.discharge(bed, actor)
        bed.change(source_number=number, unnamed_since_s=None)
        self._correct(bed, bed.stay.patient.updated(patient), actor)

    def _unnamed(self, bed: BedMonitor, patient: Patient, actor: str) -> None:
        stay = bed.stay
        if stay.patient.record_number:
            # Of a patient admitted by hand, a name is all that the monitor has ever said.
            renamed = patient.name and bed.source_name not in ("", patient.name)
            bed.source_name = patient.name or bed.source_name
            if stay.source_number or renamed:
                bed.change(unnamed_since_s=stay.unnamed_since_s or self._clock.now_s())
        elif stay.source_number:
            # The monitor has let go of a patient whom a user discharged earlier; the data since may be theirs.
            self.discharge(bed, actor)
            bed.change(source_number="")
        else:
            # With no number to go by, another name may be another patient.
            if patient.name and stay.patient.name != patient.name and (stay.broken or bed.signal_is_away):
                self.discharge(bed, actor)
            self._correct(bed, bed.stay.patient.updated(patient), actor)

    def _transfer(self, bed: BedMonitor, patient: Patient, actor: str) -> None:
        number = patient.record_number
        holders = [
            each for each in self._beds.values() if number and each.stay.patient.record_number == number
        ]
        if len(holders) == 1 and holders[0] is not bed:
            self._drop_doubtful(holders[0])
            self.discharge(holders[0], actor)
            holders.pop().change(source_number="")
        # When two patients swap beds, the first move has just ended the second one's stay.
        moving = self._just_ended(number, bed.stay.simulated) if number and not holders else None
        if moving and not moving.origin and not bed.relayed:
            try:
                self._drop_doubtful(bed)
                self.restore(bed, moving.id, actor)
            except StationError:
                log.warning(
                    "bed %s: stay %d could not be moved, so the patient starts afresh", bed.spec.id, moving.id
                )
        if number and number != bed.stay.patient.record_number:
            self._drop_doubtful(bed)
            self.discharge(bed, actor)
            bed.change(source_number="")
        self._present(bed, patient, actor)

    def _just_ended(self, number: str, simulated: bool) -> Stay | None:
        self._store.commit()
        since_s = self._clock.now_s() - MOVE_S
        theirs = [stay for stay in self._store.stays([number]) if stay.simulated == simulated]
        return next((stay for stay in reversed(theirs) if stay.ended_s and stay.ended_s >= since_s), None)

    def _drop_doubtful(self, bed: BedMonitor) -> None:
        """What came while the monitor named nobody may be the next patient's."""
        if (since_s := bed.stay.unnamed_since_s) is not None:
            bed.break_off()
            self._store.erase_data(bed.stay.id, after_s=since_s)
            bed.change(unnamed_since_s=None, source_number="")

    def _correct(self, bed: BedMonitor, patient: Patient, actor: str) -> None:
        if patient != bed.stay.patient:
            action = "admit" if bed.stay.patient == Patient() else "correct"
            before = bed.stay
            bed.change(patient=patient)
            bed.disputed &= patient.record_number == before.patient.record_number
            self.note_change(before, bed.stay)
            bed.flash(Condition.UPDATING_PATIENT)
            self._audit(bed, actor, action)

    def _audit(self, bed: BedMonitor, actor: str, action: str) -> None:
        log.info("bed %s: %s, stay %d", bed.spec.id, action, bed.stay.id)
        self._store.record(AuditEntry(self._clock.now_s(), actor, action, bed.spec.id, bed.stay.id))
