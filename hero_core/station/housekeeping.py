"""Erases what the profile says must not be kept."""

import math
from collections.abc import Collection

from hero_core.station.bed import BedMonitor
from hero_core.station.plan import StationOptions
from hero_core.store.records import AuditEntry
from hero_core.store.writer import StoreWriter

BLOCKS_PER_STEP = 1000
"""The station does nothing else meanwhile. At two steps a second, 1,000 beds' blocks go four times as fast
as they come."""
STAYS_PER_STEP = 50
GONE_KEY = "stays being erased"


class Housekeeper:
    """A stay and its patient go at once, and its data a step at a time, over restarts too."""

    def __init__(self, store: StoreWriter, options: StationOptions) -> None:
        self._store, self._options = store, options
        self._gone: list[int] = store.meta(GONE_KEY) or []
        self.due_s = dict.fromkeys(self._gone, math.inf)
        """By stay, the time up to which its data is still to be erased."""

    def review(self, beds: Collection[BedMonitor], now_s: float) -> None:
        """Call it with everything committed, so that it sees a stay that has just been restored."""
        store, options = self._store, self._options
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
                    self._forget_number(beds, stay.patient.record_number)
                    store.erase_stay(stay.id, keep_data=True)
                    store.record(AuditEntry(now_s, "station", "erase", stay.bed, stay.id))
                    self._gone.append(stay.id)
                    self.due_s[stay.id] = math.inf
                    store.set_meta(GONE_KEY, self._gone)
                    continue
            if oldest_s is not None and stay.first_data_s is not None and stay.first_data_s < oldest_s:
                self.due_s[stay.id] = oldest_s
        if oldest_s in self.due_s.values():
            store.set_meta("erased_until_s", oldest_s)

    def erase_some(self) -> None:
        room = BLOCKS_PER_STEP
        for stay, until_s in list(self.due_s.items())[:STAYS_PER_STEP]:
            count, last_s = self._store.oldest_blocks(stay, until_s, room)
            if count == room:
                self._store.erase_data(stay, until_s=last_s)
                return
            self._store.erase_data(stay, until_s=until_s)
            room -= count
            del self.due_s[stay]
            if stay in self._gone:
                self._gone.remove(stay)
                self._store.set_meta(GONE_KEY, self._gone)

    @staticmethod
    def _forget_number(beds: Collection[BedMonitor], number: str) -> None:
        for bed in beds:
            if bed.stay.source_number == number != bed.stay.patient.record_number:
                bed.change(source_number="")
