"""A central server under load: two-bed stations report to the real hub over TLS while viewers poll plan views.

The server is a process of its own, whose clock is set to shortly before an hour. It starts on a store with
five days of scores and two hours of beats for each bed. The stations and viewers all run in this process.
"""

import argparse
import asyncio
import datetime
import gc
import multiprocessing
import random
import ssl
import tempfile
import time
from pathlib import Path
from typing import Any

import attrs
import numpy as np
import psutil

from hero_core import Assembly, Beats, DrivenClock, Numerics, Patient, Position, Relay, Station, Stay, Store
from hero_core.station.clock import WallClock
from hero_plugins.central.link import wire
from hero_plugins.central.link.tokens import Grants

HOUR_S = 3600
BEDS_PER_SCREEN = 60
REPORT_EVERY_S = 4.0
BEDSIDE_DELAY_S = 0.5, 1.75
"""From the hour until a bedside station has found the next beat, saved its score and noticed that."""
SETTLE_S, AFTER_HOUR_S = 8.0, 10.0
RNG = np.random.default_rng(0)


@attrs.define
class Infant:
    stay: Stay
    position: Position

    def relay(self, until_s: float) -> Relay:
        after, (beats_s, numerics_s) = self.position, (each or self.stay.started_s for each in self.position)
        beats = Beats.from_intervals(RNG.uniform(388, 412, int((until_s - beats_s) / 0.388) + 1), beats_s)
        beats = beats[beats.time_s <= until_s]
        time_s = np.arange(max(numerics_s, until_s - 60) + 1, until_s)
        rates = dict.fromkeys(("hr_bpm", "spo2_percent", "resp_per_min"), np.full(len(time_s), 90.0))
        numerics = Numerics(time_s, rates, makes_beats=False)
        self.position = beats.time_s[-1] if len(beats) else after[0], time_s[-1] if len(time_s) else after[1]
        return Relay(self.stay, after, [beats] if len(beats) else [], [numerics] if len(time_s) else [], True)


def unit(folder: Path, beds: int) -> Assembly:
    plan = {
        str(at): {
            "screen": str(at // BEDS_PER_SCREEN),
            "place": [at % 10 + 1, at % BEDS_PER_SCREEN // 10 + 1],
        }
        for at in range(beds)
    }
    hub = {"port": 0, "certificate": str(folder / "hub.pem"), "key": str(folder / "hub.pem")}
    return Assembly.load("central", {"station.beds": list(plan), "beds": plan, "hub": hub, "web.port": 0})


def write_certificate(path: Path) -> None:
    from cryptography import x509
    from cryptography.hazmat.primitives import hashes, serialization as formats
    from cryptography.hazmat.primitives.asymmetric import ec

    key, name = ec.generate_private_key(ec.SECP256R1()), x509.Name.from_rfc4514_string("CN=localhost")
    now, day = datetime.datetime.now(datetime.UTC), datetime.timedelta(days=1)
    signed = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day).sign(
        key, hashes.SHA256()
    )
    private = key.private_bytes(formats.Encoding.PEM, formats.PrivateFormat.PKCS8, formats.NoEncryption())
    path.write_bytes(signed.public_bytes(formats.Encoding.PEM) + private)


def fill_store(folder: Path, beds: int, now_s: float) -> list[Infant]:
    station, infants = Station(unit(folder, beds), folder, DrivenClock(now_s)), []
    for at in range(beds):
        start_s = round(now_s - 2 * HOUR_S - RNG.uniform(0, 1600))
        origin = f"cart-{at // 2}/store/{at}/{start_s:.3f}"
        stay = Stay(at, str(at), start_s, patient=Patient(f"MR-{at}", f"Infant {at}"), origin=origin)
        infants.append(Infant(stay, (None, None)))
        station.links[0].take_relays([infants[-1].relay(now_s)])
        station.save()
        # Older history is made of the same results, moved back.
        bed, store = station.beds[str(at)], station.store
        assert bed.newest_score
        for hours in range(3, 120):
            store.add(
                bed.stay.id, attrs.evolve(bed.newest_score, time_s=bed.newest_score.time_s - hours * HOUR_S)
            )
        for row in store.rows(bed.stay.id):
            for back_s in range(3 * HOUR_S, 25 * HOUR_S, 2 * HOUR_S):
                store.add(
                    bed.stay.id, attrs.evolve(row, start_s=row.start_s - back_s, end_s=row.end_s - back_s)
                )
    station.close()
    return infants


def serve(folder: Path, beds: int, shift_s: float, stop: Any) -> None:
    with Station(unit(folder, beds), folder, WallClock(wall=lambda: time.time() + shift_s)):
        stop.wait()


async def ask(line: tuple[asyncio.StreamReader, asyncio.StreamWriter], head: str, body: bytes = b"") -> bytes:
    reader, writer = line
    writer.write(f"{head}\r\nhost: localhost\r\ncontent-length: {len(body)}\r\n\r\n".encode() + body)
    headers = (await reader.readuntil(b"\r\n\r\n")).lower()
    answer = await reader.readexactly(int(headers.partition(b"content-length:")[2].split()[0]))
    if not headers.startswith(b"http/1.1 200"):
        raise RuntimeError(answer.decode())
    return answer


@attrs.define
class Load:
    folder: Path
    shift_s: float
    hour_s: float
    start_s: float
    refused: int = 0
    views_ms: list[float] = attrs.field(factory=list)

    def now_s(self) -> float:
        return time.time() + self.shift_s

    def port(self, name: str) -> int:
        return int((self.folder / f"{name}.url").read_text().strip().rstrip("/").rpartition(":")[2])

    async def station(self, token: str, infants: list[Infant], tls: ssl.SSLContext) -> None:
        await asyncio.sleep(random.uniform(0, REPORT_EVERY_S))
        line = await asyncio.open_connection("localhost", self.port("hub"), ssl=tls)
        scored_s, digest = self.hour_s + random.uniform(*BEDSIDE_DELAY_S), ""
        while (now_s := self.now_s()) < self.hour_s + AFTER_HOUR_S:
            relays = [each.relay(now_s if now_s >= scored_s else min(now_s, self.hour_s)) for each in infants]
            report = wire.write_report(
                wire.Report("store", now_s, time.localtime().tm_gmtoff, digest, relays)
            )
            reply = wire.read_reply(
                await ask(line, f"POST {wire.PATH} HTTP/1.1\r\nauthorization: Bearer {token}", report)
            )
            assert [answer.position for answer in reply.answers] == [each.position for each in infants]
            digest = reply.settings["digest"] if reply.settings else digest
            await asyncio.sleep(
                min(REPORT_EVERY_S, scored_s - self.now_s()) if now_s < scored_s else REPORT_EVERY_S
            )
        line[1].close()

    async def viewer(self, screen: int) -> None:
        """Each keeps its own moment of the second, or one stall of this process would bunch them for good."""
        await asyncio.sleep(((phase_s := random.random()) - self.now_s()) % 1)
        line = await asyncio.open_connection("127.0.0.1", self.port("web"))
        while (asked_s := self.now_s()) < self.hour_s + AFTER_HOUR_S:
            try:
                await ask(line, f"GET /api/v1/beds?screen={screen} HTTP/1.1")
            except RuntimeError:
                self.refused += 1
            if asked_s > self.start_s + SETTLE_S:
                self.views_ms.append(1000 * (self.now_s() - asked_s))
            await asyncio.sleep(1 - (self.now_s() - phase_s) % 1)
        line[1].close()

    async def last_score_s(self) -> float:
        """How long after the hour every bed's score was in the store."""
        with Store(self.folder) as store:
            waiting = [stay.id for stay in store.stays() if stay.ended_s is None]
            await asyncio.sleep(self.hour_s - self.now_s())
            while waiting and self.now_s() < self.hour_s + 60:
                await asyncio.sleep(0.1)
                while waiting and any(score.value for score in store.scores(waiting[-1], self.hour_s - 1)):
                    waiting.pop()
        return float("inf") if waiting else self.now_s() - self.hour_s

    async def run(self, infants: list[Infant], tokens: list[str], viewers: int) -> float:
        tls = ssl.create_default_context(cafile=self.folder / "hub.pem")
        screens = max(1, len(infants) // BEDS_PER_SCREEN)
        async with asyncio.TaskGroup() as group:
            for at, token in enumerate(tokens):
                group.create_task(self.station(token, infants[2 * at : 2 * at + 2], tls))
            for at in range(viewers):
                group.create_task(self.viewer(at % screens))
            return await self.last_score_s()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beds", type=int, default=1000)
    parser.add_argument("--viewers", type=int, default=20)
    parser.add_argument(
        "--lead-s", type=float, default=110, help="How long before the hour the server starts."
    )
    given = parser.parse_args()
    hour_s = time.time() // HOUR_S * HOUR_S - time.localtime().tm_gmtoff % HOUR_S
    with tempfile.TemporaryDirectory() as name:
        write_certificate((folder := Path(name)) / "hub.pem")
        infants, grants = fill_store(folder, given.beds, hour_s - given.lead_s), Grants(folder)
        ids = [infant.stay.bed for infant in infants]
        tokens = [grants.issue(f"cart-{at // 2}", ids[at : at + 2]) for at in range(0, given.beds, 2)]
        began_s, context = time.time(), multiprocessing.get_context("spawn")
        shift_s, stop = hour_s - given.lead_s - began_s, context.Event()
        (server := context.Process(target=serve, args=(folder, given.beds, shift_s, stop))).start()
        try:
            while server.is_alive() and len(list(folder.glob("*.url"))) < 2:
                time.sleep(0.1)
            time.sleep(0.1)
            start_up_s, process = time.time() - began_s, psutil.Process(server.pid)
            load, idle_s = Load(folder, shift_s, hour_s, time.time() + shift_s), sum(process.cpu_times()[:2])
            # A collection in this process would be counted as the server's delay.
            gc.collect()
            gc.freeze()
            late_s = asyncio.run(load.run(infants, tokens, given.viewers))
            cores = (sum(process.cpu_times()[:2]) - idle_s) / (load.now_s() - load.start_s)
            peak_kb = int(Path(f"/proc/{server.pid}/status").read_text().partition("VmHWM:")[2].split()[0])
        finally:
            stop.set()
            server.join()
    print(f"{given.beds} beds as {len(tokens)} stations, {given.viewers} viewers; {cores:.2f} cores busy")
    print(
        f"start-up {start_up_s:.1f} s; plan view median {np.median(load.views_ms):.0f} ms of {len(load.views_ms)}"
    )
    print(
        f"plan views refused, from the first moment on: {load.refused}; slowest {max(load.views_ms):.0f} ms"
    )
    print(f"{'':34}measured   limit  ratio")
    for what, measured, limit in (
        ("peak memory, MB", peak_kb * 1.024 / 1000, 1000),
        ("last score after the hour, s", late_s, 5),
        ("plan view, 95th percentile, ms", float(np.percentile(load.views_ms, 95)), 200),
    ):
        print(f"{what:32}{measured:10.1f}{limit:8}{measured / limit:7.2f}")


if __name__ == "__main__":
    main()
