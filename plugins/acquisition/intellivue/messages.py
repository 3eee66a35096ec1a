"""The messages of Data Export. `decode` reads any of them, and each can ``encode`` itself."""

import enum
import struct
from typing import NamedTuple, TypeAlias

import attrs

from hero_plugins.acquisition.intellivue.association import Control, Terms, decode_control
from hero_plugins.acquisition.intellivue.wire import (
    Attributes,
    Cursor,
    Malformed,
    pack_attributes,
    pack_list,
    pack_sized,
)


class Kind(enum.IntEnum):
    """The classes of object that can be polled."""

    NUMERICS = 0x0006
    WAVES = 0x0009
    MONITOR = 0x0021
    PATIENT = 0x002A


class Group(enum.IntEnum):
    """Which of an object's attributes a poll asks for."""

    ALL = 0
    OBSERVED = 0x0803
    DEMOGRAPHICS = 0x0807
    APPLICATION = 0x080A


CREATED = 0x0D06
FIRST_PART, MIDDLE_PART, LAST_PART = 1, 2, 3

_DATA, _BROADCAST = bytes.fromhex("E1000002"), bytes.fromhex("00000100")
_MONITOR = bytes.fromhex("0021 0000 0000")
_SCOPE = bytes(4)
_INVOKE, _RESULT, _ERROR, _LINKED = 1, 2, 3, 5
_EVENT, _CONFIRMED_EVENT, _GET, _SET, _CONFIRMED_SET, _ACTION = 0, 1, 3, 4, 5, 7
_SINGLE_POLL, _EXTENDED_POLL = 0x0C16, 0xF13B
_ACTIVE_TICKS, _WAVE_LIST = 0xF13E, 0xF23A


def _pack(operation: int, invoke_id: int, command: int, body: bytes, link: bytes = b"") -> bytes:
    return (
        _DATA
        + operation.to_bytes(2)
        + pack_sized(link + struct.pack(">HH", invoke_id, command) + pack_sized(body))
    )


@attrs.frozen
class Event:
    """The monitor describes itself: `CREATED` once associated, and now and then by broadcast."""

    invoke_id: int
    ticks: int
    event_type: int
    attributes: Attributes

    def encode(self) -> bytes:
        data = pack_sized(_MONITOR + pack_attributes(self.attributes))
        body = _MONITOR + struct.pack(">IH", self.ticks, self.event_type) + data
        return _pack(_INVOKE, self.invoke_id, _CONFIRMED_EVENT, body)


@attrs.frozen
class Confirmation:
    """The client's answer to `CREATED`."""

    invoke_id: int
    ticks: int = 0

    def encode(self) -> bytes:
        body = _MONITOR + struct.pack(">IHH", self.ticks, CREATED, 0)
        return _pack(_RESULT, self.invoke_id, _CONFIRMED_EVENT, body)


@attrs.frozen
class Poll:
    """``active_ticks`` is None for a single poll. An extended one is answered that long; if 0, once."""

    invoke_id: int
    kind: int
    group: int
    active_ticks: int | None = None
    poll_number: int = 0

    def encode(self) -> bytes:
        action, data = _SINGLE_POLL, struct.pack(">4H", self.poll_number, 1, self.kind, self.group)
        if (ticks := self.active_ticks) is not None:
            action = _EXTENDED_POLL
            data += pack_attributes({_ACTIVE_TICKS: ticks.to_bytes(4)} if ticks else {})
        return _pack(
            _INVOKE, self.invoke_id, _ACTION, _MONITOR + _SCOPE + action.to_bytes(2) + pack_sized(data)
        )


class Polled(NamedTuple):
    """One object in a result."""

    context: int
    handle: int
    attributes: Attributes


@attrs.frozen
class PollResult:
    """``sequence`` is None in answer to a single poll. ``link`` is the state and number of a part of a long
    answer, and None in the message that closes it. Every part can be read alone."""

    invoke_id: int
    kind: int
    group: int
    poll_number: int
    sequence: int | None
    ticks: int
    objects: list[Polled]
    link: tuple[int, int] | None = None

    def encode(self) -> bytes:
        contexts: dict[int, list[bytes]] = {}
        for context, handle, attributes in self.objects:
            contexts.setdefault(context, []).append(handle.to_bytes(2) + pack_attributes(attributes))
        data = self.poll_number.to_bytes(2) + (b"" if self.sequence is None else self.sequence.to_bytes(2))
        data += struct.pack(">IqHHH", self.ticks, -1, 1, self.kind, self.group)
        data += pack_list(context.to_bytes(2) + pack_list(objects) for context, objects in contexts.items())
        action = _SINGLE_POLL if self.sequence is None else _EXTENDED_POLL
        body = _MONITOR + action.to_bytes(2) + pack_sized(data)
        return _pack(_LINKED if self.link else _RESULT, self.invoke_id, _ACTION, body, bytes(self.link or ()))


@attrs.frozen
class WaveList:
    """The labels of the waves to send: a request to set them or, if ``reading``, to get them; or the answer."""

    invoke_id: int
    labels: tuple[int, ...] = ()
    reading: bool = False
    answer: bool = False

    def encode(self) -> bytes:
        command = _GET if self.reading else _CONFIRMED_SET
        labels = pack_list(label.to_bytes(4) for label in self.labels)
        if self.answer:
            return _pack(_RESULT, self.invoke_id, command, _MONITOR + pack_attributes({_WAVE_LIST: labels}))
        item = _WAVE_LIST.to_bytes(2)
        if not self.reading:
            item = bytes(2) + item + pack_sized(labels)
        return _pack(_INVOKE, self.invoke_id, command, _MONITOR + _SCOPE + pack_list([item]))


@attrs.frozen
class ErrorReply:
    invoke_id: int
    code: int

    def encode(self) -> bytes:
        return _pack(_ERROR, self.invoke_id, self.code, b"")


Message: TypeAlias = Control | Terms | Event | Confirmation | Poll | PollResult | WaveList | ErrorReply


def decode(message: bytes) -> Message:
    """Raises `Malformed`, for a kind of message that is not known too."""
    if not message.startswith((_DATA, _BROADCAST)):
        return decode_control(message)
    outer = Cursor(message, at=4)
    operation, cursor = outer.number(), Cursor(outer.sized())
    link = cursor.unpack("BB") if operation == _LINKED else None
    invoke_id, command = cursor.unpack(">HH")
    if operation == _ERROR:
        return ErrorReply(invoke_id, command)
    if operation not in (_INVOKE, _RESULT, _LINKED):
        raise Malformed
    body, answer = Cursor(cursor.sized(), at=len(_MONITOR)), operation != _INVOKE
    if command in (_EVENT, _CONFIRMED_EVENT):
        ticks, event_type = body.unpack(">IH")
        if answer:
            return Confirmation(invoke_id, ticks)
        data = Cursor(body.sized(), at=len(_MONITOR) if event_type == CREATED else 0)
        return Event(invoke_id, ticks, event_type, data.attributes())
    if not answer:
        body.take(len(_SCOPE))
    if command in (_GET, _SET, _CONFIRMED_SET):
        return _wave_list(invoke_id, body, command == _GET, answer)
    action = body.number()
    if command != _ACTION or action not in (_SINGLE_POLL, _EXTENDED_POLL):
        raise Malformed
    data, extended = Cursor(body.sized()), action == _EXTENDED_POLL
    return _result(invoke_id, data, extended, link) if answer else _poll(invoke_id, data, extended)


def _wave_list(invoke_id: int, body: Cursor, reading: bool, answer: bool) -> WaveList:
    attributes = {}
    if answer:
        attributes = body.attributes()
    elif not reading:
        attributes = {item.unpack(">HH")[1]: item.sized() for item in body.items()}
    listed = attributes.get(_WAVE_LIST)
    labels = tuple(item.number(4) for item in Cursor(listed).items()) if listed else ()
    return WaveList(invoke_id, labels, reading, answer)


def _poll(invoke_id: int, data: Cursor, extended: bool) -> Poll:
    poll_number, _, kind, group = data.unpack(">4H")
    active_ticks = int.from_bytes(data.attributes().get(_ACTIVE_TICKS, b"")[:4]) if extended else None
    return Poll(invoke_id, kind, group, active_ticks, poll_number)


def _result(invoke_id: int, data: Cursor, extended: bool, link: tuple[int, int] | None) -> PollResult:
    poll_number, sequence = data.number(), data.number() if extended else None
    ticks, kind, group = data.unpack(">I10xHH")
    objects = []
    for item in data.items():
        context = item.number()
        objects += [Polled(context, each.number(), each.attributes()) for each in item.items()]
    return PollResult(invoke_id, kind, group, poll_number, sequence, ticks, objects, link)
