"""One bed of a station: its stay, that stay's pipeline, and what the bed has to say."""

import logging
import math
import time
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import attrs
import numpy as np

from hero_core.assembly import Assembly
from hero_core.constants import HOUR_S
from hero_core.pipeline import Pipeline, Product, start_time_s
from hero_core.results import Fault, Row, Score
from hero_core.scoring import make_score
from hero_core.signals import HEART_RATE, Beats, Ecg, Gap, Numerics, Signal, end_time_s
from hero_core.sources import Bed
from hero_core.stages import ScoreContext
from hero_core.station.clock import Clock
from hero_core.station.logs import log_failure
from hero_core.station.status import BedStatus, Condition, Message
from hero_core.station.strip import FRESH_S, Strip
from hero_core.store.records import Stay
from hero_core.store.views import stay_history
from hero_core.store.writer import StoreWriter, acknowledged_key
from hero_core.text import describe_duration

FLASH_S = 3.0
FAULT_SHOWN_S = HOUR_S + 300
"""A feature or model runs again within the hour, so a fault that lasts is shown without a break."""
PATIENT_SWAP_S = 60.0
"""Leads cannot move to another patient with less of a break than this."""
BACKLOG_S = 600.0
"""Signal that comes in longer pieces than this is history being filled in."""
ROUNDING_S = 1e-4
MAX_EARLY_S = 60.0
MAX_LATE_S = 31 * 86_400.0
DUPLICATE = "another bed has the same record number"

log = logging.getLogger(__name__)


class BedMonitor:
    """Only the station's own thread uses it."""

    stay: Stay

    def __init__(self, spec: Bed, assembly: Assembly, store: StoreWriter, clock: Clock) -> None:
        self.spec = spec
        self.floor_key = f"bed {spec.id} not before"
        self.monitor_label = ""
        self.relayed = False
        """Whether the bed's stays are copies of another station's."""
        self.duplicated = False
        """Whether another bed of this station has the same record number."""
        self.unsettled: str | None = None
        """Why the station cannot score by the settings that it should, if so."""
        self.discharge_unsaved = False
        self.notices: dict[str, Message] = {}
        """What the bed's sources have to say, by key."""
        self.holds: dict[str, tuple[float, str]] = {}
        """By display: the time after which a stay must not have begun if it is to be scored, and why."""
        self.revision = 0
        self.unsaved_results = False
        self._assembly, self._store, self._clock = assembly, store, clock
        self._flashes: dict[Condition, float] = {}
        self._arrived_s = self._backlog_s = -math.inf
        self._input: str | None = None

    def begin(self, stay: Stay, not_before_s: float | None = None) -> None:
        """Take up a new or stored stay. Signal from before ``not_before_s`` (by default now) is not its."""
        self.stay = stay
        self._store.save_stay(stay)
        self.revision += 1
        self.contradicted = False
        """Whether the source goes on giving another record number than the stay's."""
        self.source_name = ""
        """The last name that the source gave with no record number, for a stay that has one."""
        self.disputed = False
        """Whether a central station knows of another bed with the same record number."""
        self.relayed_messages: Sequence[Message] = ()
        self.relayed_reason: str | None = None
        self.advisories: dict[str, str] = {}
        self.acknowledged: list[str] = self._store.meta(acknowledged_key(stay.id)) or []
        self._begun_s = self._clock.now_s()
        self._floor_s = self._begun_s if not_before_s is None else not_before_s
        self._store.set_meta(self.floor_key, self._floor_s if math.isfinite(self._floor_s) else None)
        self._faults: dict[str, float] = {}
        self._strip = Strip()
        self.resume()

    def resume(self, earlier: Stay | None = None, until_s: float | None = None) -> None:
        """Start the pipeline again from what is committed: of this stay, or of an earlier one."""
        stay = self.stay
        self._newest_s = dict.fromkeys((Ecg, Beats, Numerics), -math.inf)
        self._scores: dict[str, Score] = {}
        self._pipeline: Pipeline | None = None
        self.position = self._store.position(stay.id)
        """Where the stay's own stored data ends. Only `feed_stored` keeps it current."""
        if stay.first_data_s is not None:
            history = stay_history(self._store, earlier or stay, self._assembly, until_s)
            for signal in history.signals:
                self._newest_s[type(signal)] = end_time_s(signal)
            self._scores = {score.model: score for score in history.scores}
            self._pipeline = Pipeline(
                self._assembly, stay.first_data_s, stay.patient, self._clock.utc_offset_s()
            )
            self._pipeline.resume(history)

    def change(self, **fields: Any) -> None:
        if (stay := attrs.evolve(self.stay, **fields)) != self.stay:
            self.stay = stay
            self._store.save_stay(stay)

    def acknowledge(self, text: str) -> None:
        self.acknowledged = [each for each in self.advisories.values() if each in (text, *self.acknowledged)]
        self._store.set_meta(acknowledged_key(self.stay.id), self.acknowledged)

    def flash(self, condition: Condition) -> None:
        """Show a passing condition for long enough to be read."""
        self._flashes[condition] = time.monotonic() + FLASH_S

    @property
    def conflict(self) -> str | None:
        if not self.stay.patient.record_number:
            return None
        if self.duplicated or self.disputed:
            return DUPLICATE
        return "the monitor shows another record number" if self.contradicted else None

    @property
    def newest_score(self) -> Score | None:
        """Of the first model."""
        return next((self._scores.get(model.name) for model in self._assembly.models), None)

    @property
    def signal_is_away(self) -> bool:
        return self._last_valid_s is not None and self._clock.now_s() - self._last_valid_s > PATIENT_SWAP_S

    @property
    def _last_valid_s(self) -> float | None:
        return self._pipeline.last_valid_s if self._pipeline else None

    def feed(self, signal: Signal) -> None:
        if isinstance(signal, Gap):
            self.break_off()
            return
        now_s = self._clock.now_s()
        if (early_s := end_time_s(signal) - now_s) > MAX_EARLY_S:
            detail = f"its data is stamped {describe_duration(early_s)} in the future, and is ignored"
            self.notices["early"] = Message(Condition.SOURCE_WARNING, detail)
            return
        self.notices.pop("early", None)
        self._arrived_s = now_s
        if (fresh := self._unseen(signal, max(self._floor_s, now_s - MAX_LATE_S))) is None:
            return
        if end_time_s(fresh) - start_time_s(fresh) > BACKLOG_S and end_time_s(fresh) < now_s - FRESH_S:
            self._backlog_s = now_s
        if self._pipeline is None:
            self.change(first_data_s=start_time_s(fresh))
            self._pipeline = Pipeline(
                self._assembly, start_time_s(fresh), utc_offset_s=self._clock.utc_offset_s()
            )
        if not isinstance(fresh, Numerics) or (fresh.makes_beats and HEART_RATE in fresh.values):
            self._input = {Ecg: "ecg", Beats: "rr", Numerics: "hr"}[type(fresh)]
        if isinstance(fresh, Ecg):
            self._newest_s[Ecg] = fresh.end_s
            self._strip.add(fresh)
        self._run("feed", fresh)

    def feed_stored(
        self,
        beats: Sequence[Beats],
        numerics: Sequence[Numerics],
        withheld: Mapping[float, str],
        first_data_s: float | None = None,
    ) -> None:
        """Take data that has been through a pipeline before, here or at another station."""
        stay, (beats_s, numerics_s) = self.stay, self.position
        if beats or numerics:
            self._arrived_s = self._clock.now_s()
            self._input = ("hr" if beats[-1].rebuilt else "rr") if beats else self._input
            if self._pipeline is None:
                first_s = first_data_s or min(start_time_s(parts[0]) for parts in (beats, numerics) if parts)
                self.change(first_data_s=first_s)
                self._pipeline = Pipeline(self._assembly, first_s, utc_offset_s=self._clock.utc_offset_s())
                self._pipeline.first_data_s = first_s
        self.position = (
            end_time_s(beats[-1]) if beats else beats_s,
            end_time_s(numerics[-1]) if numerics else numerics_s,
        )
        if (since_s := stay.follows_s) is not None:
            # Until then the earlier stay speaks, but this is kept in case the two are parted again.
            both: list[Beats | Numerics] = [*beats, *numerics]
            for part in both:
                if part.time_s[0] <= since_s:
                    self._store.add(stay.id, part[part.time_s <= since_s])
            beats = [part[part.time_s > since_s] for part in beats if part.time_s[-1] > since_s]
            numerics = [part[part.time_s > since_s] for part in numerics if part.time_s[-1] > since_s]
        self._run("feed_stored", beats, numerics, withheld)

    def stored(self, after_s: float = -math.inf) -> tuple[list[Beats], list[Numerics], dict[float, str]]:
        """The stay's own committed data, as `feed_stored` takes it."""
        number = self.stay.id
        scores = self._store.scores(number, after_s)
        return (
            list(self._store.beat_runs(number, after_s, alone=True)),
            list(self._store.numerics_runs(number, after_s, alone=True)),
            {score.time_s: score.reason or "" for score in scores if score.details.get("withheld")},
        )

    def rewind(self, until_s: float) -> None:
        """Erase the stay's own data after ``until_s``. Call it with everything committed."""
        self._store.cut(self.stay.id, until_s)
        if self.stay.follows is None and (self.stay.first_data_s or -math.inf) > until_s:
            self.change(first_data_s=None)
        self._store.commit()
        self.unsaved_results = True
        self.resume()

    def follow(self, earlier: int | None, since_s: float | None) -> None:
        """Score the stay afresh, as going on from an earlier one or from none. All must be committed."""
        self.break_off()
        self._store.commit()
        beats, numerics, withheld = self.stored()
        before = None if earlier is None else self._store.stay(earlier)
        scored_s = self.newest_score and self.newest_score.time_s
        self.change(follows=earlier, follows_s=since_s, first_data_s=before and before.first_data_s)
        self.resume(before, since_s)
        self._store.erase_data(self.stay.id)
        self.unsaved_results = True
        if earlier is not None:
            withheld = {hour_s: why for hour_s, why in withheld.items() if not why.endswith(DUPLICATE)}
        self.disputed, arrived_s = False, self._arrived_s
        self.feed_stored(beats, numerics, withheld)
        self._arrived_s = arrived_s
        self.advance(scored_s or -math.inf)

    def advance(self, time_s: float) -> None:
        self._run("advance", time_s)

    def break_off(self) -> None:
        self._run("feed", Gap(self._clock.now_s()))

    def finish(self) -> None:
        self._run("finish")

    def tick(self) -> None:
        """Data drives the hours while it flows, even late data; the clock does so through a silence.

        A copy waits for its own station, since a silence here may be no more than a broken link.
        """
        if self.stay.origin and (self.position != (None, None) or "connection" in self.notices):
            return
        now_s = self._clock.now_s()
        if now_s - max(self._arrived_s, self._begun_s) > FRESH_S:
            self.advance(now_s)

    def fail(self, plugin: str, error: Exception) -> None:
        if self._faults.get(plugin, -math.inf) < self._clock.now_s() - 60:
            log_failure(log, f"bed {self.spec.id}: {plugin} failed", error)
            self._faults[plugin] = self._clock.now_s()

    def strip(self) -> dict[str, Any]:
        return {"stay": self.stay.id, **self._strip.to_dict(self._clock.now_s())}

    def status(self) -> BedStatus:
        now_s, stay = self._clock.now_s(), self.stay
        rate_bpm = self._strip.heart_rate_bpm(now_s)
        scores = {model.name: self._current_score(model.name, now_s) for model in self._assembly.models}
        return BedStatus(
            id=self.spec.id,
            label=self.monitor_label or self.spec.label,
            colour=self.spec.colour,
            stay=stay.id,
            patient=stay.patient,
            simulated=stay.simulated,
            receiving=now_s - self._arrived_s < FRESH_S and "connection" not in self.notices,
            input=self._input,
            heart_rate_bpm=rate_bpm,
            first_data_s=stay.first_data_s,
            scores=scores,
            messages=sorted(self._messages(now_s, rate_bpm), key=lambda message: message.urgency),
            revision=self.revision,
        )

    @property
    def _withheld(self) -> str | None:
        if self.conflict:
            return f"MR # Conflict: {self.conflict}"
        if self.unsettled:
            return self.unsettled
        since_s = self.stay.unnamed_since_s
        if since_s is not None and self._newest_s[Beats] > since_s:
            return "the monitor no longer names this patient; confirm who is in the bed"
        for after_s, reason in self.holds.values():
            # An empty bed has a stay too, so a patient's time begins with the first data.
            first_s = self.stay.first_data_s or self._clock.now_s()
            if first_s > after_s or (self.stay.started_s > after_s and self.stay.follows is None):
                return reason
        return None

    def _unseen(self, signal: Ecg | Beats | Numerics, floor_s: float) -> Ecg | Beats | Numerics | None:
        """The part that is neither an earlier stay's nor a repeat, such as a source sends on reconnecting."""
        if isinstance(signal, Ecg):
            repeat = signal.time_s < self._newest_s[Ecg] - 0.5
            floor_s = max(floor_s, self._newest_s[Beats], self._newest_s[Ecg] if repeat else -math.inf)
            skip = max(0, math.ceil((floor_s - signal.time_s) * signal.rate_hz))
            rest = Ecg(signal.time_s + skip / signal.rate_hz, signal.rate_hz, signal.samples[skip:])
            return rest if len(rest.samples) else None
        begins_s = (
            signal.time_s - np.nan_to_num(signal.rr_ms) / 1000 if isinstance(signal, Beats) else signal.time_s
        )
        before_s = np.maximum.accumulate(np.concatenate([[self._newest_s[type(signal)]], signal.time_s]))[:-1]
        unseen = signal[(begins_s >= floor_s - ROUNDING_S) & (signal.time_s > before_s)]
        return unseen if len(unseen) else None

    def _run(self, method: str, *arguments: object) -> None:
        if (pipeline := self._pipeline) is None:
            return
        pipeline.patient, pipeline.withhold = self.stay.patient, self._withheld
        if arguments and self.stay.unnamed_since_s is not None and method == "feed":
            pipeline.withhold = pipeline.withhold or "the monitor no longer names this patient"
        if method == "feed_stored" and self.conflict and pipeline.next_hour_s < self._clock.now_s() - HOUR_S:
            # A backlog is of hours before the conflict.
            pipeline.withhold = None
        last_valid_s = pipeline.last_valid_s
        try:
            products = getattr(pipeline, method)(*arguments)
        except Exception as error:
            self.fail("the pipeline", error)
            return
        for product in products:
            last_valid_s = self._keep(product, last_valid_s)

    def _keep(self, product: Product, last_valid_s: float | None) -> float | None:
        if isinstance(product, Fault):
            self.fail(product.plugin, product.error)
            return last_valid_s
        self._store.add(self.stay.id, product)
        if isinstance(product, Row | Score):
            self.unsaved_results = True
            if (
                isinstance(product, Score)
                and product.time_s >= self._scores.get(product.model, product).time_s
            ):
                self._scores[product.model] = product
            return last_valid_s
        self._newest_s[type(product)] = end_time_s(product)
        self._strip.add(product)
        if isinstance(product, Beats) and len(valid_s := product.time_s[product.valid]):
            if (
                not self.stay.broken
                and np.diff(valid_s, prepend=last_valid_s or valid_s[0]).max() > PATIENT_SWAP_S
            ):
                self.change(broken=True)
            return float(valid_s[-1])
        return last_valid_s

    def _current_score(self, name: str, now_s: float) -> Score:
        if reason := self._withheld or self.relayed_reason:
            return Score(name, now_s, None, reason, details={"withheld": True})
        latest = self._scores.get(name)
        if latest is not None:
            current = now_s - latest.time_s < HOUR_S + 60
            cut_off = self.relayed and "connection" in self.notices
            reason = "no word from the bedside" if cut_off else "catching up on missed hours"
            return latest if current else Score(name, now_s, None, reason)
        # Before the first hour the model can already say what it is waiting for.
        offset_s = self._clock.utc_offset_s()
        hour_s = (now_s + offset_s) // HOUR_S * HOUR_S - offset_s
        rows: dict[str, list[Row]] = {table: [] for table in self._assembly.tables}
        context = ScoreContext(now_s, rows, self.stay.first_data_s, self._last_valid_s, self.stay.patient)
        model = next(model for model in self._assembly.models if model.name == name)
        waiting = make_score(model, context, lambda fault: self.fail(fault.plugin, fault.error))
        expected_s = (
            waiting.expected_s and hour_s + math.ceil((waiting.expected_s - hour_s) / HOUR_S) * HOUR_S
        )
        return Score(name, now_s, None, waiting.reason or "waiting for the top of the hour", expected_s)

    def _messages(self, now_s: float, rate_bpm: float | None) -> Iterable[Message]:
        yield from self.notices.values()
        if "connection" not in self.notices:
            yield from self.relayed_messages
        patient = self.stay.patient
        for text in () if self._withheld else self.advisories.values():
            yield Message(
                Condition.ADVISORY_ACKNOWLEDGED if text in self.acknowledged else Condition.ADVISORY, text
            )
        if self.conflict:
            yield Message(Condition.MR_CONFLICT, self.conflict)
        if self.discharge_unsaved and self._store.failure:
            yield Message(Condition.DISCHARGE_FAILED, "the bed is cleared, but that is not saved yet")
        filling = rate_bpm is None and now_s - self._backlog_s < FRESH_S
        settled = "connection" not in self.notices and now_s - self._begun_s > FRESH_S and not filling
        if rate_bpm is None and settled:
            yield Message(Condition.NO_HEART_RATE, (self._pipeline and self._pipeline.input_problem) or "")
        elif problem := self._pipeline and self._pipeline.input_problem:
            yield Message(Condition.SOURCE_WARNING, problem)
        if failed := [plugin for plugin, at_s in self._faults.items() if now_s - at_s < FAULT_SHOWN_S]:
            yield Message(Condition.PROCESSING_ERROR, f"in {', '.join(failed)}")
        if not patient.record_number or self.stay.unnamed_since_s is not None:
            yield Message(
                Condition.NO_MR_NUMBER, "the monitor no longer sends one" if patient.record_number else ""
            )
        if not patient.name:
            yield Message(Condition.NO_NAME)
        for model in self._assembly.models:
            try:
                if caution := model.caution(patient, now_s):
                    yield Message(Condition.OUTSIDE_INTENDED_USE, caution)
            except Exception as error:
                self.fail(model.name, error)
        if filling or any(now_s - score.time_s > HOUR_S for score in self._scores.values()):
            yield Message(Condition.UPDATING_SCORES)
        yield from (
            Message(condition) for condition, until_s in self._flashes.items() if time.monotonic() < until_s
        )
