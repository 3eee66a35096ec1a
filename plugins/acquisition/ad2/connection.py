"""Each end's side of one TCP connection."""

import hmac
import secrets
import socket
import time
from collections.abc import Callable

from hero_plugins.acquisition.ad2.wire import (
    GREETING,
    MAX_REPLY_BYTES,
    NONCE_BYTES,
    REQUEST,
    TAG_BYTES,
    Frames,
    Pairing,
    Reply,
    WireError,
    make_greeting,
    read_greeting,
)

ANSWER_WITHIN_S = 4.0
IDLE_S = 20.0


class _Peer:
    """Every read has a deadline, so that trickling bytes cannot hold a connection open."""

    def __init__(self, tcp: socket.socket) -> None:
        self._tcp = tcp
        tcp.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def send(self, data: bytes) -> None:
        self._tcp.settimeout(ANSWER_WITHIN_S)
        self._tcp.sendall(data)

    def exactly(self, count: int) -> bytes:
        data, deadline_s = b"", time.monotonic() + ANSWER_WITHIN_S
        while len(data) < count:
            data += self._receive(count - len(data), deadline_s)
        return data

    def frame(self, frames: Frames, within_s: float) -> bytes:
        deadline_s = time.monotonic() + within_s
        while not (payloads := frames.feed(self._receive(1 << 16, deadline_s))):
            pass
        if len(payloads) > 1:
            raise WireError("a frame came out of turn")
        return payloads[0]

    def _receive(self, count: int, deadline_s: float) -> bytes:
        if (left_s := deadline_s - time.monotonic()) <= 0:
            raise TimeoutError
        self._tcp.settimeout(left_s)
        if not (data := self._tcp.recv(count)):
            raise ConnectionResetError
        return data


class CartConnection:
    """Pairs with the box ``box`` or raises `WireError`. Any other box is sent nothing at all."""

    def __init__(self, tcp: socket.socket, box: str, secret: bytes) -> None:
        self._peer = peer = _Peer(tcp)
        greeting = peer.exactly(GREETING.size)
        if (found := read_greeting(greeting)) != box:
            raise WireError(f"what answers is the box '{found}'; check ad2.box and ad2.address")
        nonce = secrets.token_bytes(NONCE_BYTES)
        pairing = Pairing.derive(secret, greeting, nonce)
        peer.send(nonce + pairing.cart_proof)
        if not hmac.compare_digest(peer.exactly(TAG_BYTES), pairing.box_proof):
            raise WireError("it has another secret; copy the box's secret file to this cart")
        self._requests = Frames(pairing.cart_key, REQUEST.size)
        self._replies = Frames(pairing.box_key, MAX_REPLY_BYTES)

    def ask(self, boot: int, wanted: int) -> Reply:
        self._peer.send(self._requests.wrap(REQUEST.pack(boot, wanted)))
        return Reply.unpack(self._peer.frame(self._replies, ANSWER_WITHIN_S))


class BoxConnection:
    """Pairs with a cart that knows the secret, or raises `WireError`."""

    def __init__(self, tcp: socket.socket, box: str, secret: bytes) -> None:
        self._peer = peer = _Peer(tcp)
        peer.send(greeting := make_greeting(box, secrets.token_bytes(NONCE_BYTES)))
        answer = peer.exactly(NONCE_BYTES + TAG_BYTES)
        pairing = Pairing.derive(secret, greeting, answer[:NONCE_BYTES])
        if not hmac.compare_digest(answer[NONCE_BYTES:], pairing.cart_proof):
            peer.send(bytes(TAG_BYTES))
            raise WireError("the cart has another secret")
        peer.send(pairing.box_proof)
        self._requests = Frames(pairing.cart_key, REQUEST.size)
        self._replies = Frames(pairing.box_key, MAX_REPLY_BYTES)

    def answer(self, reply: Callable[[int, int], Reply]) -> None:
        if len(request := self._peer.frame(self._requests, IDLE_S)) != REQUEST.size:
            raise WireError("a request is malformed")
        self._peer.send(self._replies.wrap(reply(*REQUEST.unpack(request)).pack()))
