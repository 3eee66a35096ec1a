"""A stored stay in the shapes that the rest of the core works with."""

import math
from collections.abc import Iterator
from datetime import UTC, datetime

import attrs
import numpy as np

from hero_core.analysis import Analysis
from hero_core.assembly import Assembly
from hero_core.constants import HOUR_S
from hero_core.pipeline import History
from hero_core.recordings import shifted
from hero_core.signals import Beats, Numerics, Signal
from hero_core.sources import Recording, RecordingInfo
from hero_core.store.reader import Store
from hero_core.store.records import Stay

VALIDATION_HISTORY_S = 1800.0
MAX_REFILL_S = 86_400.0


def stay_history(store: Store, stay: Stay, assembly: Assembly, until_s: float | None = None) -> History:
    """What a pipeline needs to take the stay up again, at its end or at ``until_s``."""
    end_s = until_s or store.last_data_s(stay.id) or stay.started_s
    lookback_s = max([MAX_REFILL_S, *(model.lookback_s for model in assembly.models)])
    rows = store.rows(stay.id, end_s - lookback_s, until_s or math.inf)
    done_s = {row.table: row.end_s for row in rows}
    refill_s = min((done_s.get(name, end_s - MAX_REFILL_S) for name in assembly.tables), default=end_s)
    refill_s -= VALIDATION_HISTORY_S
    signals: list[Beats | Numerics] = [
        *store.numerics_runs(stay.id, refill_s, end_s),
        *store.beat_runs(stay.id, refill_s, end_s),
    ]
    return History(rows, store.scores(stay.id, end_s - lookback_s, end_s), signals, stay.first_data_s)


def stay_analysis(store: Store, stay: Stay, assembly: Assembly) -> Analysis:
    """The stay's results as the station stored them, for any display of a recording."""
    info = _info(store, stay)
    rows = {name: list(store.rows(stay.id, table=name)) for name in assembly.tables}
    scores = {model.name: store.scores(stay.id, model=model.name) for model in assembly.models}
    duration_s = (store.last_data_s(stay.id) or info.start_s) - info.start_s
    notes = ["Simulated or replayed data."] if stay.simulated else []
    return Analysis(
        info, assembly, duration_s, store.beats(stay.id), store.numerics(stay.id), rows, scores, {}, notes
    )


def stay_recording(store: Store, stay: Stay) -> Recording:
    """The stay's beats and numerics, to be analysed afresh."""
    info = _info(store, stay)
    numerics = store.numerics(stay.id)

    def signals() -> Iterator[Signal]:
        # All beats of an hour go before its numerics, which would otherwise settle the hour without them.
        for hour_s in np.arange(info.start_s - 1, store.last_data_s(stay.id) or info.start_s, HOUR_S):
            first, stop = np.searchsorted(numerics.time_s, [hour_s, hour_s + HOUR_S], side="right")
            yield from store.beat_runs(stay.id, hour_s, hour_s + HOUR_S)
            yield attrs.evolve(numerics[first:stop], makes_beats=False)

    return Recording(info, (shifted(signal, -info.start_s) for signal in signals()))


def _info(store: Store, stay: Stay) -> RecordingInfo:
    start = datetime.fromtimestamp(math.floor(stay.first_data_s or stay.started_s), UTC).astimezone()
    return RecordingInfo(store.path, "station", "rr", channel=f"stay {stay.id}", start=start)
