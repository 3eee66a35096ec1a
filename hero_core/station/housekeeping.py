"""Erases what the profile says must not be kept."""

from collections.abc import Collection

from hero_core.station.bed import BedMonitor
from hero_core.station.plan import StationOptions
from hero_core.store.records import AuditEntry
from hero_core.store.writer import StoreWriter


def erase_expired(
    store: StoreWriter, beds: Collection[BedMonitor], options: StationOptions, now_s: float
) -> None:
    """Call it with everything committed, so that it sees a stay that has just been restored."""
    oldest_s = None if options.retention_days is None else now_s - options.retention_days * 86_400
    stays = store.stays()
    followed = {stay.follows for stay in stays}
    for stay in stays:
        if (
            stay.id not in followed
            and stay.ended_s is not None
            and now_s - stay.ended_s >= options.restore_hours * 3600
        ):
            archived = options.archive and stay.first_data_s is not None
            if not archived or (oldest_s is not None and stay.ended_s < oldest_s):
                for bed in beds:
                    if bed.stay.source_number == stay.patient.record_number != bed.stay.patient.record_number:
                        bed.change(source_number="")
                store.erase_stay(stay.id)
                store.record(AuditEntry(now_s, "station", "erase", stay.bed, stay.id))
                continue
        if oldest_s is not None and stay.first_data_s is not None and stay.first_data_s < oldest_s:
            store.erase_data(stay.id, until_s=oldest_s)
            store.set_meta("erased_until_s", oldest_s)
