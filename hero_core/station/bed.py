"""One bed of a station: its stay, that stay's pipeline, and what the bed has to say."""

import logging
import math
import time
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from hero_core.assembly import Assembly
from hero_core.pipeline import HOUR_S, Pipeline, Product, start_time_s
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
ROUNDING_S = 1e-4
MAX_EARLY_S = 60.0
MAX_LATE_S = 31 * 86_400.0

log = logging.getLogger(__name__)


class BedMonitor:
    """Only the station's own thread uses it."""

    stay: Stay

    def __init__(self, spec: Bed, assembly: Assembly, store: StoreWriter, clock: Clock) -> None:
        self.spec = spec
        self.monitor_label = ""
        self.conflict: str | None = None
        self.discharge_unsaved = False
        self.notices: dict[str, Message] = {}
        """What the bed's sources have to say, by key."""
        self.holds: dict[str, tuple[float, str]] = {}
        """By display: the time after which a stay must not have begun if it is to be scored, and why."""
        self.revision = 0
        self.unsaved_results = False
        self._assembly, self._store, self._clock = assembly, store, clock
        self._flashes: dict[Condition, float] = {}
        self._arrived_s = -math.inf
        self._input: str | None = None

    def begin(self, stay: Stay, not_before_s: float | None = None) -> None:
        """Take up a new or stored stay. Signal from before ``not_before_s`` (by default now) is not its."""
        self.stay = stay
        self._store.save_stay(stay)
        self.revision += 1
        self.contradicted = False
        """Whether the source goes on giving another record number than the stay's."""
        self.advisories: dict[str, str] = {}
        self.acknowledged: list[str] = self._store.meta(acknowledged_key(stay.id)) or []
        self._begun_s = self._clock.now_s()
        self._floor_s = self._begun_s if not_before_s is None else not_before_s
        self._newest_s = dict.fromkeys((Ecg, Beats, Numerics), -math.inf)
        self._scores: dict[str, Score] = {}
        self._faults: dict[str, float] = {}
        self._strip = Strip()
        self._pipeline: Pipeline | None = None
        if stay.first_data_s is not None:
            history = stay_history(self._store, stay, self._assembly)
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

    def break_off(self) -> None:
        self._run("feed", Gap(self._clock.now_s()))

    def finish(self) -> None:
        self._run("finish")

    def tick(self) -> None:
        """Data drives the hours while it flows, even late data; the clock does so through a silence."""
        now_s = self._clock.now_s()
        if now_s - max(self._arrived_s, self._begun_s) > FRESH_S:
            self._run("advance", now_s)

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
        since_s = self.stay.unnamed_since_s
        if since_s is not None and self._newest_s[Beats] > since_s:
            return "the monitor no longer names this patient; confirm who is in the bed"
        for after_s, reason in self.holds.values():
            # An empty bed has a stay too, so a patient's time begins with the first data.
            if max(self.stay.started_s, self.stay.first_data_s or self._clock.now_s()) > after_s:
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
        if reason := self._withheld:
            return Score(name, now_s, None, reason)
        latest = self._scores.get(name)
        if latest is not None:
            current = now_s - latest.time_s < HOUR_S + 60
            return latest if current else Score(name, now_s, None, "catching up on missed hours")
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
        patient = self.stay.patient
        for text in () if self._withheld else self.advisories.values():
            yield Message(
                Condition.ADVISORY_ACKNOWLEDGED if text in self.acknowledged else Condition.ADVISORY, text
            )
        if self.conflict:
            yield Message(Condition.MR_CONFLICT, self.conflict)
        if self.discharge_unsaved and self._store.failure:
            yield Message(Condition.DISCHARGE_FAILED, "the bed is cleared, but that is not saved yet")
        if rate_bpm is None and "connection" not in self.notices and now_s - self._begun_s > FRESH_S:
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
        if any(now_s - score.time_s > HOUR_S for score in self._scores.values()):
            yield Message(Condition.UPDATING_SCORES)
        yield from (
            Message(condition) for condition, until_s in self._flashes.items() if time.monotonic() < until_s
        )
