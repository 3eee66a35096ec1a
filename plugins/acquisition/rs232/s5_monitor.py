"""The monitor's side of the S/5 interface, for the emulator. It owns no port and no clock."""

import math
import time

from hero_plugins.acquisition.playback import Playback
from hero_plugins.acquisition.rs232 import s5_records as s5

LEVEL = 10
BLOCK_SAMPLES = 75


class S5Monitor:
    """Times are seconds of the playback. A request for numerics more often than ``min_interval_s`` gets that."""

    def __init__(self, playback: Playback, *, ecg: bool = True, min_interval_s: int = 5) -> None:
        self.ecg = ecg
        self._min_interval_s = min_interval_s
        self._track, self._numerics = playback.ecg(s5.ECG_RATE_HZ), playback.numerics()
        self._started_s = int(time.time())
        self._interval_s = self._numerics_due_s = math.inf
        self._sending_ecg = False
        self._status = s5.GAP
        self._numbers = {s5.NUMERICS: 0, s5.WAVES: 0}

    def receive(self, data: bytes, time_s: float) -> list[bytes]:
        """Requests draw no reply but the data itself."""
        if (record := s5.decode(data)) and (request := dict(record.subrecords).get(s5.REQUEST)):
            if record.main_type == s5.WAVES:
                self._sending_ecg = s5.asks_for_ecg(request)
            elif record.main_type == s5.NUMERICS and (interval_s := s5.read_interval_s(request)) is not None:
                self._interval_s = max(interval_s, self._min_interval_s) if interval_s > 0 else math.inf
                self._numerics_due_s = math.ceil(time_s) if interval_s else math.inf
        return []

    def due(self, time_s: float) -> list[bytes]:
        records = []
        while (at_s := self._numerics_due_s) <= time_s:
            self._numerics_due_s += self._interval_s
            displayed = s5.pack_displayed(self._started_s + int(at_s), self._numerics(at_s))
            records.append(self._record(s5.NUMERICS, s5.DISPLAYED, displayed, at_s))
        while self._track.position + BLOCK_SAMPLES <= time_s * s5.ECG_RATE_HZ:
            if self.ecg and self._sending_ecg:
                wave, self._status = s5.pack_ecg(self._track.read(BLOCK_SAMPLES), self._status), 0
                records.append(self._record(s5.WAVES, s5.ECG_CHANNEL_1, wave, time_s))
            else:
                self._track.position += BLOCK_SAMPLES
                self._status = s5.GAP
        return records

    def _record(self, main_type: int, kind: int, subrecord: bytes, time_s: float) -> bytes:
        number = self._numbers[main_type]
        self._numbers[main_type] = (number + 1) & 0xFF
        return s5.Record(
            main_type, ((kind, subrecord),), number, self._started_s + int(time_s), LEVEL
        ).encode()
