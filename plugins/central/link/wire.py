"""What a station and its server say to each other: a report and its reply, as JSON. It owns no socket."""

import base64
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import attrs
import numpy as np

from hero_core import (
    Beats,
    Condition,
    Floats,
    InputError,
    Message,
    Numerics,
    Patient,
    Position,
    Relay,
    Stay,
    one_line,
)

PATH = "/link/v1/report"
MAX_STAYS = 200
MAX_NUMERICS = 200
MAX_MESSAGES = 12
MAX_TEXT_CHARS = 300
LATEST_S = 2.0**33
RELAYED = frozenset(
    {
        Condition.MR_CONFLICT,
        Condition.FAILED_TO_START,
        Condition.COMM_ERROR,
        Condition.PROCESSING_ERROR,
        Condition.STORAGE_ERROR,
        Condition.SOURCE_WARNING,
    }
)
"""What only the bedside can know. The server finds the other conditions for itself."""


@attrs.frozen
class Report:
    """``store`` is the id of the station's store, and ``settings`` the digest of those that it has taken."""

    store: str
    now_s: float
    utc_offset_s: float
    settings: str
    relays: Sequence[Relay]


@attrs.frozen
class Answer:
    """The server's word on one stay of a report.

    If the stay was discharged there at ``ended_s``, the bed has since been given to the station's stay
    ``restored``, or else from ``next_s`` on to ``next_patient``. ``score`` is an hour and its value.
    """

    position: Position = (None, None)
    done: bool = False
    patient: Patient | None = None
    ended_s: float | None = None
    restored: int | None = None
    next_patient: Patient | None = None
    next_s: float | None = None
    conflict: bool = False
    followed: bool = False
    score: tuple[float, float | None] | None = None


@attrs.frozen
class Reply:
    """``epoch`` changes when the server starts, and may have lost its last seconds."""

    epoch: str
    now_s: float
    beds: Sequence[str]
    report_every_s: float
    answers: Sequence[Answer]
    settings: dict[str, Any] | None = None
    clock_warning: str | None = None


def write_report(report: Report) -> bytes:
    fields = {**attrs.asdict(report, recurse=False), "relays": [_plain_relay(each) for each in report.relays]}
    return json.dumps(fields, separators=(",", ":")).encode()


def read_report(body: bytes) -> Report:
    with _malformed("report"):
        fields = json.loads(body)
        relays = [_relay(each) for each in _at_most(fields["relays"], MAX_STAYS)]
        beds = [relay.stay.bed for relay in relays if relay.stay.ended_s is None]
        if len(set(beds)) < len(beds) or len({relay.stay.id for relay in relays}) < len(relays):
            raise ValueError("a stay comes twice, or a bed has two")
        offset_s = _time(fields["utc_offset_s"] % 86_400)
        return Report(
            _text(fields["store"]), _time(fields["now_s"]), offset_s, _text(fields["settings"]), relays
        )


def write_reply(reply: Reply) -> bytes:
    answers = [attrs.asdict(answer, recurse=False) for answer in reply.answers]
    fields = {**attrs.asdict(reply, recurse=False), "answers": answers}
    return json.dumps(fields, separators=(",", ":"), default=Patient.to_dict).encode()


def read_reply(body: bytes) -> Reply:
    with _malformed("reply"):
        fields = json.loads(body)
        return Reply(
            _text(fields["epoch"]),
            _time(fields["now_s"]),
            [_text(bed) for bed in fields["beds"]],
            _time(fields["report_every_s"]),
            [_answer(each) for each in fields["answers"]],
            fields["settings"],
            fields["clock_warning"] and _text(fields["clock_warning"]),
        )


@contextmanager
def _malformed(what: str) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, KeyError, AttributeError, OverflowError, RecursionError) as error:
        # The error's own text could quote a patient's name.
        raise InputError(f"the {what} is malformed. Check that both ends run the same version.") from error


def _answer(fields: dict[str, Any]) -> Answer:
    score = fields["score"]
    return Answer(
        _position(fields["position"]),
        bool(fields["done"]),
        fields["patient"] and _patient(fields["patient"]),
        _time_or_none(fields["ended_s"]),
        fields["restored"] and int(fields["restored"]),
        fields["next_patient"] and _patient(fields["next_patient"]),
        _time_or_none(fields["next_s"]),
        bool(fields["conflict"]),
        bool(fields["followed"]),
        score and (_time(score[0]), None if score[1] is None else float(score[1])),
    )


def _plain_relay(relay: Relay) -> dict[str, Any]:
    stay = relay.stay
    return {
        **attrs.asdict(relay, recurse=False),
        "stay": [
            stay.id,
            stay.bed,
            stay.started_s,
            stay.ended_s,
            stay.placed_s,
            stay.first_data_s,
            stay.simulated,
        ],
        "patient": stay.patient.to_dict(),
        "beats": [
            [_pack(part.time_s), _pack(part.rr_ms), _pack(part.valid, "?"), part.rebuilt]
            for part in relay.beats
        ],
        "numerics": [
            [
                _pack(part.time_s),
                {name: _pack(column) for name, column in part.values.items()},
                part.makes_beats,
            ]
            for part in relay.numerics
        ],
        "withheld": list(relay.withheld.items()),
        "messages": [(message.condition.name, message.detail) for message in relay.messages[:MAX_MESSAGES]],
    }


def _relay(fields: dict[str, Any]) -> Relay:
    number, bed, started_s, ended_s, placed_s, first_data_s, simulated = fields["stay"]
    stay = Stay(
        int(number),
        _text(bed),
        _time(started_s),
        _time_or_none(ended_s),
        bool(simulated),
        _time_or_none(first_data_s),
        patient=_patient(fields["patient"]),
        placed_s=_time_or_none(placed_s),
    )
    after = None if fields["after"] is None else _position(fields["after"])
    beats = [
        Beats(_unpack(time_s), _unpack(rr_ms), _unpack(valid, "u1"), bool(rebuilt))
        for time_s, rr_ms, valid, rebuilt in fields["beats"]
    ]
    numerics = [
        Numerics(
            _unpack(time_s),
            {_text(name): _unpack(column) for name, column in _at_most(values, MAX_NUMERICS).items()},
            bool(makes_beats),
        )
        for time_s, values, makes_beats in fields["numerics"]
    ]
    if any((part.valid & ~np.isfinite(part.rr_ms)).any() for part in beats):
        raise ValueError("a valid beat has no interval")
    _check_order(beats, after and after[0])
    _check_order(numerics, after and after[1])
    messages = [
        Message(Condition[name], _text(detail)) for name, detail in _at_most(fields["messages"], MAX_MESSAGES)
    ]
    return Relay(
        stay,
        after,
        beats,
        numerics,
        bool(fields["complete"]),
        {_time(hour_s): _text(reason) for hour_s, reason in fields["withheld"]},
        _time_or_none(fields["scored_s"]),
        _time_or_none(fields["rewind_s"]),
        fields["withhold"] and _text(fields["withhold"]),
        [message for message in messages if message.condition in RELAYED],
    )


def _check_order(parts: Sequence[Beats | Numerics], after_s: float | None) -> None:
    last_s = -math.inf if after_s is None else after_s
    for part in parts:
        if not (
            len(part)
            and _time(float(part.time_s[0])) > last_s
            and (part.time_s[1:] >= part.time_s[:-1]).all()
        ):
            raise ValueError("the data is out of order")
        last_s = _time(float(part.time_s[-1]))


def _patient(facts: dict[str, Any]) -> Patient:
    patient = Patient.from_dict(facts)
    if not all(
        each is None or math.isfinite(each) for each in (patient.weight_g, patient.age_years, patient.iss)
    ):
        raise ValueError("not a number")
    return patient


def _pack(values: Any, layout: str = "<f8") -> str:
    return base64.b64encode(np.asarray(values, layout).tobytes()).decode()


def _unpack(text: str, layout: str = "<f8") -> Floats:
    return np.frombuffer(base64.b64decode(text, validate=True), layout)


def _at_most(items: Any, limit: int) -> Any:
    if len(items) > limit:
        raise ValueError("too many")
    return items


def _text(text: str) -> str:
    return one_line(text[:MAX_TEXT_CHARS])


def _time(value: float) -> float:
    if not 0 <= value < LATEST_S:
        raise ValueError("not a time")
    return float(value)


def _time_or_none(value: float | None) -> float | None:
    return None if value is None else _time(value)


def _position(pair: Sequence[float | None]) -> Position:
    beats_s, numerics_s = pair
    return _time_or_none(beats_s), _time_or_none(numerics_s)
