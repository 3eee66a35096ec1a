"""The protocol's bytes, as docs/connections/ad2.md defines them. Nothing here owns a socket."""

import hmac
import json
import math
import re
import struct
from collections.abc import Sequence

import attrs
import numpy as np

from hero_core import printable

MAGIC, VERSION = b"HERO-AD2", 1
DEFAULT_PORT = 24202
CHANNELS = 2
NONCE_BYTES = TAG_BYTES = 32
MAX_REPLY_BYTES = 1 << 18
MAX_BLOCK_SAMPLES = 8192
MAX_NOTES, MAX_NOTE_CHARS = 8, 300
MIN_RATE_HZ, MAX_RATE_HZ = 1.0, 400_000.0
BOX_ID = re.compile(r"[a-z0-9][a-z0-9-]{0,31}")

GREETING = struct.Struct(">8sB32s32s")
REQUEST = struct.Struct(">QQ")
"""The boot number that the cart knows, and the sequence number that it wants next."""
_LENGTH = struct.Struct(">I")
_REPLY = struct.Struct(">QdQH")
_BLOCK = struct.Struct(">QBBddH")
_SIMULATED, _AFTER_BREAK = 1, 2


class WireError(Exception):
    """The peer broke the protocol, so the connection is of no more use."""


def make_greeting(box: str, nonce: bytes) -> bytes:
    return GREETING.pack(MAGIC, VERSION, box.encode(), nonce)


def read_greeting(greeting: bytes) -> str:
    """The id that the box claims, and has yet to prove."""
    magic, version, padded, _ = GREETING.unpack(greeting)
    box: str = padded.rstrip(b"\0").decode("latin-1")
    if magic != MAGIC or not BOX_ID.fullmatch(box):
        raise WireError("what answers is not a `hero ad2` box")
    if version != VERSION:
        raise WireError(f"the box speaks version {version} of the protocol, and this cart {VERSION}")
    return box


@attrs.frozen(repr=False)
class Pairing:
    """What both ends derive from the secret for one connection."""

    cart_proof: bytes
    box_proof: bytes
    cart_key: bytes
    box_key: bytes

    @classmethod
    def derive(cls, secret: bytes, greeting: bytes, cart_nonce: bytes) -> "Pairing":
        labels = b"cart proof", b"box proof", b"cart key", b"box key"
        return cls(*(hmac.digest(secret, label + greeting + cart_nonce, "sha256") for label in labels))


class Frames:
    """One direction of a connection. A frame that is altered, repeated or out of order fails its tag."""

    def __init__(self, key: bytes, max_bytes: int) -> None:
        self._key, self._max_bytes = key, max_bytes
        self._count = 0
        self._held = bytearray()

    def wrap(self, payload: bytes) -> bytes:
        body = _LENGTH.pack(len(payload)) + payload
        return body + self._tag(body)

    def feed(self, data: bytes) -> list[bytes]:
        self._held += data
        payloads = []
        while len(self._held) >= _LENGTH.size:
            if (length := _LENGTH.unpack_from(self._held)[0]) > self._max_bytes:
                raise WireError("a frame is too long")
            if len(self._held) < (end := _LENGTH.size + length) + TAG_BYTES:
                break
            body = bytes(self._held[:end])
            if not hmac.compare_digest(self._tag(body), self._held[end : end + TAG_BYTES]):
                raise WireError("a frame was damaged or forged")
            payloads.append(body[_LENGTH.size :])
            del self._held[: end + TAG_BYTES]
        return payloads

    def _tag(self, body: bytes) -> bytes:
        self._count += 1
        return hmac.digest(self._key, (self._count - 1).to_bytes(8) + body, "sha256")


@attrs.frozen
class Block:
    """``time_s`` is the first sample's on the box's clock, and ``data`` holds big-endian 32-bit floats."""

    sequence: int
    channel: int
    time_s: float
    rate_hz: float
    data: bytes = attrs.field(repr=False)
    simulated: bool = False
    after_break: bool = False

    @property
    def samples(self) -> np.ndarray:
        samples = np.frombuffer(self.data, ">f4")
        return np.where(np.isfinite(samples), samples, np.float32("nan"))

    @property
    def size(self) -> int:
        return _BLOCK.size + len(self.data)

    def pack(self) -> bytes:
        flags = self.simulated * _SIMULATED | self.after_break * _AFTER_BREAK
        return (
            _BLOCK.pack(self.sequence, self.channel, flags, self.time_s, self.rate_hz, len(self.data) // 4)
            + self.data
        )


@attrs.frozen
class ChannelState:
    """``fault`` says why the channel has no signal now."""

    fault: str = ""
    warnings: tuple[str, ...] = ()


@attrs.frozen
class Reply:
    """``next_sequence`` is that of the block that the box will make next."""

    boot: int
    clock_s: float
    next_sequence: int
    states: Sequence[ChannelState]
    blocks: Sequence[Block]

    def pack(self) -> bytes:
        notes = [
            [text[:MAX_NOTE_CHARS] for text in (each.fault, *each.warnings)][:MAX_NOTES]
            for each in self.states
        ]
        states = json.dumps(notes).encode()
        head = _REPLY.pack(self.boot, self.clock_s, self.next_sequence, len(states))
        return b"".join([head, states, *(block.pack() for block in self.blocks)])

    @classmethod
    def unpack(cls, payload: bytes) -> "Reply":
        try:
            boot, clock_s, next_sequence, length = _REPLY.unpack_from(payload)
            if not math.isfinite(clock_s):
                raise ValueError
            at = _REPLY.size + length
            return cls(boot, clock_s, next_sequence, _states(payload[_REPLY.size : at]), _blocks(payload, at))
        except (struct.error, ValueError, RecursionError):
            raise WireError("a reply is malformed") from None


def _states(text: bytes) -> list[ChannelState]:
    notes = json.loads(text)
    if not (isinstance(notes, list) and len(notes) == CHANNELS):
        raise ValueError
    states = []
    for texts in notes:
        if not (isinstance(texts, list) and all(isinstance(each, str) for each in texts)):
            raise ValueError
        fault, *warnings = (printable(each[:MAX_NOTE_CHARS]) for each in texts[:MAX_NOTES])
        states.append(ChannelState(fault, tuple(warnings)))
    return states


def _blocks(payload: bytes, at: int) -> list[Block]:
    blocks = []
    while at < len(payload):
        sequence, channel, flags, time_s, rate_hz, count = _BLOCK.unpack_from(payload, at)
        data = payload[at + _BLOCK.size : at + _BLOCK.size + 4 * count]
        sane = channel < CHANNELS and math.isfinite(time_s) and MIN_RATE_HZ <= rate_hz <= MAX_RATE_HZ
        if not sane or len(data) != 4 * count:
            raise ValueError
        blocks.append(
            Block(
                sequence, channel, time_s, rate_hz, data, bool(flags & _SIMULATED), bool(flags & _AFTER_BREAK)
            )
        )
        at += blocks[-1].size
    return blocks
