"""A central server and its stations with no threads or sockets: each report goes when the test says."""

import asyncio
import contextlib
import json
from concurrent.futures import Future

import numpy as np

from hero_core import SourceError, Station, StationClient
from hero_core.station.server import Commands
from hero_plugins.central.link.desk import Desk
from hero_plugins.central.link.forwarding import Forwarder
from hero_plugins.central.link.tokens import Grants
from hero_plugins.central.link.uplink import Uplink
from support.station import Bench


class HandClient(StationClient):
    """A display's line to a `Bench`."""

    def __init__(self, bench, actor="nurse"):
        super().__init__(bench.directory, bench.assembly, actor=actor)
        self._bench = bench

    def _ask(self, command, **arguments):
        answer = getattr(Commands(self._bench.station), command)(**json.loads(json.dumps(arguments)))
        return json.loads(json.dumps(answer))


class Server(Bench):
    def __init__(self, directory, clock, settings=None):
        beds = {"station.source": "hub", "station.beds": ["1", "2", "3", "4"]}
        super().__init__(directory, "central", {**beds, **(settings or {})}, time_s=clock.time_s)
        self.station.close()
        self.clock = clock
        self._start()

    def crash(self):
        """Whatever is not committed is lost."""
        self.station._cleanup.close()
        self._start()

    def _start(self):
        self.station = Station(self.assembly, self.directory, self.clock)
        link = self.station.links[0]

        def relay(relays):
            (answer := Future()).set_result(link.take_relays(relays))
            return answer

        link.relay = relay
        self.desk = Desk(link, self.station.plan.feeds[0].source)


class Cart(Bench):
    def __init__(self, directory, settings=None):
        super().__init__(directory, "duet", {"station.displays": ["uplink"], **(settings or {})})
        self.client = HandClient(self, "uplink")
        self.forwarder = Forwarder(self.client, Uplink())

    def __exit__(self, *_):
        self.client.store.close()
        super().__exit__()

    def join(self, server, beds):
        self.server, self.token = server, Grants(server.directory).issue(self.directory.name, beds)

    def restart(self, after_s=0.0):
        super().restart(after_s)
        self.forwarder = Forwarder(self.client, Uplink())

    def exchange(self, report):
        return asyncio.run(self.server.desk.answer(self.token, report))

    def report(self, lose_reply=False):
        def exchange(report):
            reply = self.exchange(report)
            if lose_reply:
                raise SourceError("cut")
            return reply

        self.station.save()
        with contextlib.suppress(SourceError):
            return self.forwarder.report(exchange)
        self.forwarder.cut_off("cut")
        return True

    def catch_up(self):
        for _ in range(3):
            assert any(not self.report() for _ in range(200)), "it never catches up"
            self.server.station.tick()


def copy_of(stay, cart_store, server_store):
    """The server's copy of a station's stay."""
    (copy,) = (each for each in server_store.stays() if f"/{cart_store.meta('id')}/{stay.id}/" in each.origin)
    return copy


def assert_copied(cart_store, server_store, scores=True):
    """Every stay of the station is on the server, with the same data once, and the same scores."""
    for stay in cart_store.stays():
        copy = copy_of(stay, cart_store, server_store)
        assert (copy.patient, copy.ended_s, copy.simulated) == (stay.patient, stay.ended_s, stay.simulated)
        for read, columns in (("beat_runs", ("time_s", "rr_ms", "valid")), ("numerics_runs", ("time_s",))):
            here = list(getattr(cart_store, read)(stay.id))
            there = list(getattr(server_store, read)(copy.id, alone=True))
            for column in columns:
                np.testing.assert_array_equal(
                    *(
                        np.concatenate([[], *(getattr(part, column) for part in parts)])
                        for parts in (here, there)
                    )
                )
        if scores:
            assert _values(server_store.scores(copy.id)) == _values(cart_store.scores(stay.id))


def _values(scores):
    return [(score.time_s, score.model, score.value, score.coefficients, score.details) for score in scores]
