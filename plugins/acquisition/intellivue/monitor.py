"""The monitor's side of an association, for the emulators. It owns no port and no clock."""

import math
import struct
from collections.abc import Hashable, Iterator
from datetime import datetime, time

import attrs
import numpy as np

from hero_core import Patient
from hero_plugins.acquisition.intellivue import objects
from hero_plugins.acquisition.intellivue.association import REAL_TIME_NUMERICS, WAVES, Control, Terms
from hero_plugins.acquisition.intellivue.messages import (
    CREATED,
    FIRST_PART,
    LAST_PART,
    MIDDLE_PART,
    Confirmation,
    Event,
    Group,
    Kind,
    Message,
    Poll,
    Polled,
    PollResult,
    WaveList,
    decode,
)
from hero_plugins.acquisition.intellivue.objects import BLOCK_TICKS, Attribute
from hero_plugins.acquisition.intellivue.wire import (
    TICKS_PER_S,
    Attributes,
    Malformed,
    pack_attributes,
    pack_clock,
    pack_decimal,
    pack_sized,
    pack_text,
)
from hero_plugins.acquisition.playback import Playback

ECG_RATE_HZ = 500
BLOCK_S = BLOCK_TICKS / TICKS_PER_S
BLOCK_SAMPLES = 128
BLOCKS_PER_CYCLE = 4
MIN_MESSAGE_BYTES, MAX_MESSAGE_BYTES = 500, 1456
RESULT_HEADER_BYTES = 56
TIME_OUT_S = 10.0
REPEAT_EVENT_S = 3.0
_ECG_CONTEXT: Attributes = {
    Attribute.SAMPLE_FORMAT: bytes.fromhex("0080 10 0E 3000"),
    Attribute.SAMPLE_PERIOD: (TICKS_PER_S // ECG_RATE_HZ).to_bytes(4),
    Attribute.SCALE: bytes.fromhex("FEFFF000 FD009FFB 0000 3FFF"),
}


@attrs.define
class _Stream:
    poll: Poll
    until_s: float
    sequence: int = 0


@attrs.define
class _Association:
    peer: Hashable
    terms: Terms
    heard_s: float
    event_due_s: float
    """When to send the create event again; never, once it is confirmed."""
    streams: dict[int, _Stream] = attrs.field(factory=dict)
    polled_s: dict[int, float] = attrs.field(factory=dict)
    wave_labels: tuple[int, ...] = ()


class Monitor:
    """Times are seconds of the playback. The public fields are what staff could change while it runs.

    ``lead`` is the one that three electrodes give, or None for a monitor that sends no ECG wave.
    """

    def __init__(
        self, playback: Playback, *, demo: bool = True, ecg: bool = True, first_ticks: int = 1
    ) -> None:
        self.patient, self.demo, self.paced = playback.patient, demo, False
        self.lead: str | None = "II" if ecg else None
        self._bed_label, self._first_ticks = playback.bed_label, first_ticks
        self._ecg, self._numerics = playback.ecg(ECG_RATE_HZ), playback.numerics()
        self._association: _Association | None = None
        self._blocks = 0
        self._control_s = -math.inf

    @property
    def peer(self) -> Hashable:
        """The client to which what `due` returns should go."""
        return self._association.peer if self._association else None

    def receive(self, data: bytes, time_s: float, peer: Hashable = None) -> list[bytes]:
        """The replies."""
        try:
            return [reply.encode() for reply in self._reply(decode(data), time_s, peer)]
        except Malformed:
            return []

    def due(self, time_s: float) -> list[bytes]:
        """What the monitor sends of its own accord."""
        first, self._blocks = self._blocks, int(time_s / BLOCK_S)
        if (association := self._association) is None:
            return []
        messages: list[Message] = []
        patience_s = min(max(3 * association.terms.min_poll_ticks / TICKS_PER_S, TIME_OUT_S), 130)
        if time_s - association.heard_s > patience_s:
            self._association = None
            return [Control.ABORT.encode()]
        if time_s >= association.event_due_s:
            association.event_due_s = time_s + REPEAT_EVENT_S
            messages.append(Event(1, self._ticks(time_s), CREATED, self._describe(time_s)))
        for block in range(first, self._blocks):
            for kind, stream in association.streams.items():
                if block * BLOCK_S < stream.until_s and (
                    kind == Kind.WAVES or (block + 1) % BLOCKS_PER_CYCLE == 0
                ):
                    at_s = (block + (kind != Kind.WAVES)) * BLOCK_S
                    messages += self._answer(association, stream.poll, stream.sequence, at_s)
                    stream.sequence = (stream.sequence + 1) & 0xFFFF
        return [message.encode() for message in messages]

    def _reply(self, message: Message, time_s: float, peer: Hashable) -> Iterator[Message]:
        association = self._association
        if isinstance(message, Control | Terms):
            if time_s - self._control_s >= 1:
                self._control_s = time_s
                yield from self._control(message, time_s, peer)
        elif association is None or association.peer != peer:
            return
        elif isinstance(message, Confirmation):
            association.heard_s, association.event_due_s = time_s, math.inf
        elif association.event_due_s == math.inf:
            association.heard_s = time_s
            if isinstance(message, WaveList):
                if not message.reading:
                    association.wave_labels = message.labels
                yield attrs.evolve(message, labels=association.wave_labels, answer=True)
            elif isinstance(message, Poll) and time_s - association.polled_s.get(message.kind, -1) >= 1:
                association.polled_s[message.kind] = time_s
                if message.active_ticks:
                    association.streams[message.kind] = _Stream(
                        message, time_s + message.active_ticks / TICKS_PER_S
                    )
                elif message.kind != Kind.WAVES:
                    yield from self._answer(association, message, message.active_ticks, time_s)

    def _control(self, message: Control | Terms, time_s: float, peer: Hashable) -> Iterator[Message]:
        if self._association is None:
            if isinstance(message, Terms):
                size = min(max(message.client_receives_bytes, MIN_MESSAGE_BYTES), MAX_MESSAGE_BYTES)
                extensions = message.extensions & (REAL_TIME_NUMERICS | WAVES)
                terms = Terms(True, max(message.min_poll_ticks, 4000), size, size, extensions)
                self._association = _Association(peer, terms, time_s, time_s)
                yield terms
        elif self._association.peer != peer:
            if isinstance(message, Terms):
                yield Control.REFUSE
        elif message in (Control.RELEASE, Control.ABORT):
            self._association = None
            if message is Control.RELEASE:
                yield Control.RELEASED

    def _answer(
        self, association: _Association, poll: Poll, sequence: int | None, time_s: float
    ) -> list[Message]:
        """Split between objects into linked results, if it is too long for one message."""
        parts: list[list[Polled]] = [[]]
        room = limit = association.terms.client_receives_bytes - RESULT_HEADER_BYTES
        for handle, attributes in enumerate(self._objects(association, poll, time_s)):
            size = 2 + len(pack_attributes(attributes))
            if size > room and parts[-1]:
                parts.append([])
                room = limit
            parts[-1].append(Polled(0, handle, attributes))
            room -= size
        closing = PollResult(
            poll.invoke_id, poll.kind, poll.group, poll.poll_number, sequence, self._ticks(time_s), []
        )
        if len(parts) == 1:
            return [attrs.evolve(closing, objects=parts[0])]
        states = [FIRST_PART, *[MIDDLE_PART] * (len(parts) - 2), LAST_PART]
        linked = (
            attrs.evolve(closing, objects=part, link=(states[at], at + 1)) for at, part in enumerate(parts)
        )
        return [*linked, closing]

    def _objects(self, association: _Association, poll: Poll, time_s: float) -> list[Attributes]:
        if poll.kind == Kind.MONITOR:
            return [self._describe(time_s)]
        if poll.kind == Kind.PATIENT:
            return [self._demographics()]
        if poll.kind == Kind.NUMERICS:
            values = self._numerics(time_s).items()
            return [self._observation(name, value) for name, value in values if name in objects.NUMERICS]
        if poll.kind == Kind.WAVES and self.lead and association.terms.extensions & WAVES:
            physio = objects.LEADS[self.lead]
            if objects.LABEL_BASE + physio in association.wave_labels:
                return [self._wave(physio, round(time_s / BLOCK_S), poll.group)]
        return []

    def _ticks(self, time_s: float) -> int:
        return (self._first_ticks + round(time_s * TICKS_PER_S)) % 2**32

    def _state(self, valid: bool) -> int:
        return objects.DEMO_DATA * self.demo | objects.INVALID * (not valid)

    def _describe(self, time_s: float) -> Attributes:
        return {
            Attribute.MODE: (objects.DEMO_MODE if self.demo else objects.MONITORING_MODE).to_bytes(2),
            Attribute.BED_LABEL: pack_text(self._bed_label),
            Attribute.CLOCK: pack_clock(datetime.now()),
            Attribute.TICKS: self._ticks(time_s).to_bytes(4),
        }

    def _demographics(self) -> Attributes:
        patient = self.patient
        given, _, family = patient.name.rpartition(" ")
        born = patient.birth_date
        return {
            Attribute.PATIENT_STATE: (
                objects.DISCHARGED if patient == Patient() else objects.ADMITTED
            ).to_bytes(2),
            Attribute.RECORD_NUMBER: pack_text(patient.record_number),
            Attribute.GIVEN_NAME: pack_text(given),
            Attribute.FAMILY_NAME: pack_text(family),
            Attribute.BIRTH_DATE: pack_clock(datetime.combine(born, time()) if born else None),
            Attribute.WEIGHT: pack_decimal(patient.weight_g or math.nan) + objects.GRAMS.to_bytes(2),
            Attribute.PACED: self.paced.to_bytes(2),
        }

    def _observation(self, name: str, value: float) -> Attributes:
        unit, (physio, *_) = objects.NUMERICS[name]
        head = struct.pack(">3H", physio, self._state(math.isfinite(value)), unit)
        return {Attribute.OBSERVATION: head + pack_decimal(value)}

    def _wave(self, physio: int, block: int, group: int) -> Attributes:
        self._ecg.position = block * BLOCK_SAMPLES
        steps = self._ecg.read(BLOCK_SAMPLES) / objects.ECG_STEP_MV
        known = np.isfinite(steps)
        raw = (np.where(known, steps, 0) + objects.ECG_ZERO).round().clip(0, objects.ECG_TOP).astype(">u2")
        head = struct.pack(">HH", physio, self._state(bool(known.all())))
        attributes: dict[int, bytes] = {Attribute.BLOCK: head + pack_sized(raw.tobytes())}
        if group == Group.ALL and block % BLOCKS_PER_CYCLE == 0:
            attributes |= {Attribute.LABEL: (objects.LABEL_BASE + physio).to_bytes(4), **_ECG_CONTEXT}
        return attributes
