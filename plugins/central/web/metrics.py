"""The health route, and counts for Prometheus in its text format. Neither names a bed or a patient."""

import os
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path

from starlette.responses import JSONResponse, Response

from hero_core import Condition, StationClient, StationError
from hero_plugins.central.web.calls import Call, Endpoint
from hero_plugins.central.web.sessions import Sessions
from hero_plugins.central.web.unit import Unit

BUCKETS_S = (0.01, 0.025, 0.05, 0.1, 0.2, 0.5, 1.0, 2.5, 5.0)
FAILING = (Condition.STORAGE_ERROR, Condition.FAILED_TO_START)


class Metrics:
    def __init__(
        self, station: StationClient, unit: Unit, sessions: Sessions, password_checks: Mapping[str, int]
    ) -> None:
        self._station, self._unit, self._sessions = station, unit, sessions
        self._password_checks = password_checks
        self._requests: Counter[tuple[str, int]] = Counter()
        self._within: Counter[float] = Counter()
        self._total_s = 0.0
        self._lock = threading.Lock()

    def endpoints(self) -> list[Endpoint]:
        return [
            Endpoint("GET", "/health", "always", self.health),
            Endpoint("GET", "/metrics", "anyone", self.text),
        ]

    def count(self, route: str, status: int, took_s: float) -> None:
        with self._lock:
            self._requests[route, status] += 1
            self._within.update(limit_s for limit_s in BUCKETS_S if took_s <= limit_s)
            self._total_s += took_s

    def health(self, _: Call) -> Response:
        try:
            found = {each.condition for each in self._unit.status().messages if each.condition in FAILING}
        except StationError:
            found = {Condition.SYSTEM_COMM_ERROR}
        problems = sorted(each.name.lower() for each in found)
        return JSONResponse(
            {"status": "failing" if found else "ok", "problems": problems}, 503 if found else 200
        )

    def text(self, _: Call) -> Response:
        lines = [*self._of_station(), *self._of_server()]
        return Response("\n".join([*lines, ""]), media_type="text/plain; version=0.0.4; charset=utf-8")

    def _of_station(self) -> Iterator[str]:
        try:
            status = self._unit.census()
        except StationError:
            status = None
        yield from _gauge("hero_station_up", "Whether the station answers.", int(status is not None))
        if status is None:
            return
        beds = status.beds
        values = [bed.score.value for bed in beds if bed.score and bed.score.value is not None]
        elevated = [
            value
            for model in self._station.assembly.models[:1]
            for value in values
            if model.scale.is_elevated(value)
        ]
        yield from _gauge("hero_beds", "Beds in the profile.", len(beds))
        yield from _gauge("hero_beds_receiving", "Beds with data coming.", sum(bed.receiving for bed in beds))
        yield from _gauge(
            "hero_beds_simulated", "Beds with simulated data.", sum(bed.simulated for bed in beds)
        )
        yield from _gauge("hero_beds_scored", "Beds with a score for this hour.", len(values))
        yield from _gauge("hero_beds_elevated", "Beds whose score is elevated.", len(elevated))
        for whose, messages in (
            ("bed", [message for bed in beds for message in bed.messages]),
            ("station", status.messages),
        ):
            counts = Counter(message.condition for message in messages)
            samples = [(f'{{condition="{each.name.lower()}"}}', counts[each]) for each in Condition]
            yield from _family(f"hero_{whose}_messages", "gauge", f"Messages shown for a {whose}.", samples)
        path = self._station.store.path
        disk = os.statvfs(path)
        yield from _gauge("hero_store_bytes", "The size of the store's main file.", path.stat().st_size)
        yield from _gauge("hero_disk_free_bytes", "Space left for the store.", disk.f_bavail * disk.f_frsize)

    def _of_server(self) -> Iterator[str]:
        with self._lock:
            requests = [
                (f'{{route="{route}",status="{code}"}}', n) for (route, code), n in self._requests.items()
            ]
            total = self._requests.total()
            times = [(f'_bucket{{le="{limit_s}"}}', self._within[limit_s]) for limit_s in BUCKETS_S]
            totals = [('_bucket{le="+Inf"}', total), ("_count", total), ("_sum", self._total_s)]
        checks = [(f'{{outcome="{outcome}"}}', count) for outcome, count in self._password_checks.items()]
        yield from _family("hero_http_requests_total", "counter", "Requests answered.", requests)
        yield from _family("hero_http_request_seconds", "histogram", "Time to answer.", [*times, *totals])
        yield from _family("hero_password_checks_total", "counter", "Passwords tried.", checks)
        yield from _gauge("hero_sessions", "Logins that have not expired.", self._sessions.count())
        yield from _family("process_cpu_seconds_total", "counter", "CPU time.", [("", time.process_time())])
        if (memory := Path("/proc/self/statm")).exists():
            resident_bytes = int(memory.read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE")
            yield from _gauge("process_resident_memory_bytes", "Resident memory.", resident_bytes)


def _gauge(name: str, meaning: str, value: float) -> list[str]:
    return _family(name, "gauge", meaning, [("", value)])


def _family(name: str, kind: str, meaning: str, samples: Iterable[tuple[str, float]]) -> list[str]:
    return [
        f"# HELP {name} {meaning}",
        f"# TYPE {name} {kind}",
        *(f"{name}{rest} {value}" for rest, value in samples),
    ]
