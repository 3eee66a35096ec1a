"""A unit whose scores the test dictates, and a hospital's FHIR server and HL7 receiver on loopback."""

import contextlib
import http.server
import json
import socketserver
import threading
import time

import attrs
import pytest

from hero_core import Assembly, Beats, DrivenClock, Registry, Scale, Score, ScoreModel, Station, hookimpl
from hero_plugins.central.outbound.courier import Courier
from support.station import MIDNIGHT_S, QUIET, infant_intervals_ms
from support.terminal import HOUR_S, Ward
from support.tls import self_signed, server_context

SCRIPT = {}
"""The score at each hour after midnight. It is 1.0 where none is given."""


@attrs.frozen
class Dictated(ScoreModel):
    """Gives what `SCRIPT` says, if there has been a beat in the last half hour."""

    name = "dictated"
    needs = ()
    scale = Scale("Dictated score", elevated=2.0)

    def score(self, context):
        value = SCRIPT.get(round((context.time_s - MIDNIGHT_S) / HOUR_S), 1.0)
        if value is None or (context.last_valid_s or 0) < context.time_s - HOUR_S / 2:
            return Score(self.name, context.time_s, None, "too few beats")
        value, coefficients = value if isinstance(value, tuple) else (value, "trial-set")
        return Score(self.name, context.time_s, value, coefficients=coefficients)

    @staticmethod
    @hookimpl
    def hero_score_models():
        return [Dictated]


class Unit(Ward):
    """Starts a minute after midnight."""

    def __init__(self, directory, settings=None):
        registry = Registry()
        registry.register(Dictated)
        base = {**QUIET, "pipeline.features": [], "pipeline.models": ["dictated"]}
        self.assembly = Assembly.load("duet", {**base, **(settings or {})}, registry)
        self.directory, self.clock = directory, DrivenClock(MIDNIGHT_S + 60, 0.0)
        self.start()

    def start(self):
        self.station = Station(self.assembly, self.directory, self.clock).__enter__()
        if not hasattr(self, "user"):
            self.user = self.client(actor="nurse")

    def restart(self):
        self.stop()
        self.user.__exit__()
        del self.user
        self.start()

    def admit(self, patient, bed="purple"):
        self.user.admit(bed, self.status(bed).stay, patient, keep_data=True)
        return self

    def beats_around(self, hour, bed="purple"):
        beats = Beats.from_intervals(infant_intervals_ms(200), MIDNIGHT_S + hour * HOUR_S - 30)
        self.station.beds[bed].feed(beats)

    def play(self, *values, beds=("purple",)):
        """An hour for each value."""

        def hour_of(value):
            self.clock.time_s += HOUR_S
            SCRIPT[hour := int((self.clock.time_s - MIDNIGHT_S) // HOUR_S)] = value
            for bed in beds:
                self.beats_around(hour, bed)
            self.station.tick()

        for value in values:
            self.do(lambda value=value: hour_of(value))


@pytest.fixture(name="unit")
def unit_fixture(tmp_path, monkeypatch):
    SCRIPT.clear()
    with monkeypatch.context() as patch, contextlib.ExitStack() as stack:
        patch.setenv("TZ", "UTC")
        time.tzset()

        def open_unit(settings=None):
            unit = Unit(tmp_path / "station", settings)
            stack.callback(lambda: (unit.stop(), unit.user.__exit__()))
            return unit

        yield open_unit
    time.tzset()


class Peer(socketserver.ThreadingTCPServer):
    """``answer`` is given each message and returns the reply. It refuses connections until `open`."""

    daemon_threads = True

    def __init__(self, handler, answer):
        super().__init__(("127.0.0.1", 0), handler, bind_and_activate=False)
        self.server_bind()
        self.port, self.answer, self.received, self.tls = self.server_address[1], answer, [], None
        self.hangs_up = self._serving = False

    def open(self):
        self.server_activate()
        self._serving = True
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()
        return self

    def get_request(self):
        connection, address = super().get_request()
        return (self.tls.wrap_socket(connection, server_side=True) if self.tls else connection), address

    def __exit__(self, *_):
        if self._serving:
            self.shutdown()
        self.server_close()

    def encrypt(self, folder):
        """Returns the certificate to trust."""
        path, key = self_signed(folder, "hospital")
        self.tls = server_context(path, key)
        return path


class FhirHandler(http.server.BaseHTTPRequestHandler):
    """A reply is a status and headers, or None to hang up."""

    protocol_version = "HTTP/1.1"

    def do_PUT(self):
        resource = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.received.append((self.path, self.headers, resource))
        if (reply := self.server.answer(resource)) is None:
            self.close_connection = True
            return
        self.send_response(reply[0])
        for header in {"Content-Length": "0", **reply[1]}.items():
            self.send_header(*header)
        self.end_headers()

    def log_message(self, *_):
        pass


class MllpHandler(socketserver.BaseRequestHandler):
    """A reply is bytes, or None to hang up."""

    def handle(self):
        unread = b""
        with contextlib.suppress(OSError):
            while chunk := self.request.recv(4096):
                unread += chunk
                if unread.endswith(b"\x1c\r"):
                    assert unread[0] == 0x0B
                    message, unread = unread[1:-2], b""
                    self.server.received.append(message)
                    if (reply := self.server.answer(message)) is None:
                        return
                    self.request.sendall(reply)
                    if self.server.hangs_up:
                        return


def acknowledgement(message, code="AA", control_id=None):
    control_id = control_id or message.split(b"|")[9].decode()
    text = f"MSH|^~\\&|||||20260101||ACK^R01^ACK|1|P|2.5.1\rMSA|{code}|{control_id}|about MR-1001\r"
    return b"\x0b" + text.encode() + b"\x1c\r"


def fhir_server():
    return Peer(FhirHandler, lambda _: (201, {}))


def hl7_receiver():
    return Peer(MllpHandler, acknowledgement)


def deliver(unit, destination, steps=1, pause_s=0.0):
    """Start the sender afresh, as after a restart, and return the station's messages after its steps."""
    with destination.open_outbox(unit.user) as outbox:
        courier = Courier(destination, unit.user, outbox)
        for _ in range(steps):
            courier.step()
            unit.clock.time_s += pause_s
    return notices(unit)


def notices(unit):
    return " ".join(message.text for message in unit.user.status([]).messages)
