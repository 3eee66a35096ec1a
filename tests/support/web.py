"""A real station with the web display, on loopback, and ways to call it."""

import contextlib
import shutil
import tempfile
from datetime import date
from functools import cache
from pathlib import Path

import attrs
import httpx

from hero_core import Assembly, DrivenClock, Patient, PatientNews, Score, Station, StationClient
from hero_plugins.central.web.accounts import Accounts
from support.station import MIDNIGHT_S, Bench, wait_for

HOUR_S = 3600
NOW_S = MIDNIGHT_S + 600
PASSWORD = "correct horse battery"
MARKUP = '<img src=x onerror="window.broken=1"><b>Infant B</b>'
PATIENTS = {
    "1": Patient("MRN-70419", "Infant Aleph", date(2025, 11, 23), 1234.5),
    "2": Patient("MRN-88231", MARKUP, date(2025, 12, 7), 987.25),
    "3": Patient("MRN-55902", "Infant Gimel"),
}
SECRETS = ("MRN-", "Aleph", "Infant B", "Gimel", "2025-11-23", "2025-12-07", "1234.5", "987.25")
SCORES = {"1": (0.8, 1.96), "2": (4.0, 3.24), "3": (0.5, 2.5)}
"""Each bed's score until a day ago, and since. Twelve hours ago there was none."""
UNIT = {
    "station.beds": ["1", "2", "3", "4", "5"],
    "station.source": "none",
    "beds": {
        "1": {"label": "Bed 1", "place": [3, 1], "pod": "North"},
        "2": {"label": "Bed 2", "place": [1, 1], "pod": "North"},
        "3": {"label": "Bed 3", "place": [1, 2]},
        "4": {"label": "Bed 4"},
        "5": {"label": "Bed 5", "screen": "Annex"},
    },
}


@cache
def _prepared():
    """A data directory to copy: three patients with six days of known scores, and a user of each role."""
    scratch = tempfile.TemporaryDirectory()
    directory = Path(scratch.name)
    with Bench(directory, "neonatal", UNIT, time_s=MIDNIGHT_S - 2 * HOUR_S) as bench:
        for bed, patient in PATIENTS.items():
            bench.station.hear(bench.bed(bed), PatientNews(patient), "test")
        bench.play(2 * HOUR_S + 600, beds=PATIENTS)
        for bed, (earlier, later) in SCORES.items():
            stay = bench.bed(bed).stay.id
            bench.bed(bed).change(first_data_s=MIDNIGHT_S - 144.5 * HOUR_S)
            for back in range(145):
                value = None if back == 12 else earlier if back >= 24 else later
                reason = "leads off" if value is None else None
                # A model is shown the patient, so a careless one could do this.
                details = {"sets": 27, "about": PATIENTS[bed].name}
                fields = reason, None, "reference", "fine", "reduced variability", details
                bench.store.add(stay, Score("hero", MIDNIGHT_S - back * HOUR_S, value, *fields))
    with Accounts(directory) as accounts:
        for role in ("viewer", "clinician", "admin"):
            accounts.add(role, role, PASSWORD)
    return scratch


def address(directory):
    return wait_for(lambda: (directory / "web.url").exists() and (directory / "web.url").read_text().strip())


@attrs.frozen
class Site:
    url: str
    station: Station
    client: StationClient
    _cleanup: contextlib.ExitStack

    def http(self, **options):
        """A caller who has not logged in."""
        return self._cleanup.enter_context(
            httpx.Client(base_url=self.url, trust_env=False, timeout=30, **options)
        )

    def logged_in(self, name, password=PASSWORD, **fields):
        http = self.http()
        answer = http.post("/api/v1/session", json={"name": name, "password": password, **fields})
        http.headers["X-CSRF-Token"] = answer.raise_for_status().json()["session"]["csrf_token"]
        return http

    def accounts(self):
        return self._cleanup.enter_context(Accounts(self.station.directory))

    def with_token(self, name):
        return self.http(headers={"Authorization": f"Bearer {self.accounts().new_token(name)}"})

    def bed(self, bed):
        return self.client.status([bed]).beds[0]

    def trail(self):
        self.station.call(self.station.save)
        return self.client.store.audit()

    def transfer(self, patient, bed):
        news = PatientNews(patient, "transfer")
        self.station.call(lambda: self.station.hear(self.station.beds[bed], news, "test"))


@contextlib.contextmanager
def serving(directory, profile, settings, clock=None):
    assembly = Assembly.load(profile, {"station.displays": ["web"], "web.port": 0, **settings})
    with (
        Station(assembly, directory, clock) as station,
        StationClient(directory, assembly) as client,
        contextlib.ExitStack() as cleanup,
    ):
        yield Site(address(directory), station, client, cleanup)


def unit(directory, **web):
    """The prepared unit, with its clock stopped at ten past midnight."""
    shutil.copytree(_prepared().name, directory, dirs_exist_ok=True)
    settings = {**UNIT, **{f"web.{option}": value for option, value in web.items()}}
    return serving(directory, "neonatal", settings, DrivenClock(NOW_S, 0.0))
