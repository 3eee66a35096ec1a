import threading
import time
from concurrent.futures import ThreadPoolExecutor

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st
from prometheus_client.parser import text_string_to_metric_families

from hero_core import Bed, Condition, Message, Numerics, Patient, Scale, StationClient, Store
from hero_plugins.central.web import documents, layout
from hero_plugins.central.web.trends import Trends
from support.station import MIDNIGHT_S, wait_for
from support.web import HOUR_S, NOW_S, PATIENTS, unit


@pytest.fixture
def site(tmp_path):
    with unit(tmp_path) as site:
        yield site


@pytest.fixture(scope="module")
def unchanged(tmp_path_factory):
    with unit(tmp_path_factory.mktemp("unit"), requests_per_s=1000) as site:
        yield site


def test_a_bed_has_its_score_rounded_as_everywhere_with_its_change_and_trend(unchanged):
    beds = unchanged.http().get("/api/v1/beds?screen=Unit").json()["beds"]
    shown = [
        (bed["id"], bed["score"]["text"], bed["score"]["elevated"], bed["score"]["change_text"])
        for bed in beds
    ]
    assert shown == [
        ("1", "1.9", False, "+1.1 in 24 h"),
        ("2", "3.2", True, "-0.8 in 24 h"),
        ("3", "2.5", True, "+2.0 in 24 h"),
        ("4", None, False, None),
    ]
    values = [0.8] * 96 + [1.96] * 11 + [None] + [1.96] * 12
    assert beds[0]["trend"] == {"end_s": MIDNIGHT_S, "first": 0, "values": values}
    assert (beds[3]["score"]["reason"], beds[3]["trend"]["first"]) == ("no signal yet", 120)


@pytest.mark.parametrize(
    ("query", "order"),
    [
        ("sort=score", "23145"),
        ("sort=rise", "31245"),
        ("sort=score&offset=1&limit=2", "31"),
        ("pod=North&sort=rise", "12"),
    ],
)
def test_the_list_is_sorted_and_paged(unchanged, query, order):
    assert "".join(bed["id"] for bed in unchanged.http().get(f"/api/v1/beds?{query}").json()["beds"]) == order


def test_history_details_and_beats_are_those_of_the_time_asked(unchanged):
    http, stay = unchanged.http(), unchanged.bed("1").stay
    span = {"after_s": MIDNIGHT_S - 14 * HOUR_S, "until_s": MIDNIGHT_S - 11 * HOUR_S}
    scores = http.get("/api/v1/beds/1/scores", params=span).json()["scores"]
    assert [(each["value"], each["reason"], each["change_24h"]) for each in scores] == [
        (1.96, None, 1.1),
        (None, "leads off", None),
        (1.96, None, 1.1),
    ]
    past = http.get("/api/v1/beds/1/details", params={"at_s": MIDNIGHT_S - 23.5 * HOUR_S}).json()
    assert (past["scores"][0]["value"], past["windows"][0]["outputs"]) == (0.8, [])
    outputs = http.get("/api/v1/beds/1/details").json()["windows"][0]["outputs"]
    assert {each["name"]: each["value"] for each in outputs} == unchanged.client.store.rows(
        stay, table="sets"
    )[-1].values
    beats = http.get("/api/v1/beds/1/heart-rate", params={"at_s": NOW_S - 1800}).json()["beats"]
    assert beats["time_s"][0] == pytest.approx(NOW_S - 3600, abs=0.5)
    assert len(beats["valid"]) == pytest.approx(1800 / 0.4, rel=0.01)
    assert np.mean(beats["rate_bpm"]) == pytest.approx(150, abs=0.5)


@pytest.mark.parametrize(
    ("path", "status"),
    [
        ("beds?sort=name", 400),
        ("beds?limit=-1", 400),
        ("beds?limit=1.5", 400),
        ("beds?scren=Unit", 400),
        ("beds?screen=Nowhere", 404),
        ("beds/9", 404),
        ("beds/1/details?at_s=nan", 400),
        ("beds/1/vitals?at_s=1e300", 400),
        ("beds/1/scores?stay=99", 409),
        ("stays/99/scores", 404),
        (f"stays/{10**30}/scores", 400),
        ("reports/%2e%2e/users.sqlite", 404),
        ("reports/2026-01-01/day.json", 404),
    ],
)
def test_a_bad_question_gets_a_reason(unchanged, path, status):
    answer = unchanged.with_token("viewer").get(f"/api/v1/{path}")
    assert (answer.status_code, answer.json()["error"][-1]) == (status, ".")


@pytest.mark.parametrize(
    ("facts", "field"),
    [
        ('{"name": " "}', "record_number"),
        ('{"name": 5}', "name"),
        ('{"name": "\\ud800"}', "name"),
        ('{"name": "A", "birth_date": "03/04/2025"}', "birth_date"),
        ('{"name": "A", "birth_date": "2999-01-01"}', "birth_date"),
        ('{"name": "A", "weight_g": 1.25}', "weight_g"),
        ('{"name": "A", "weight_g": NaN}', "weight_g"),
        ('{"name": "A", "age_years": true}', "age_years"),
        ('{"name": "A", "iss": 7.5}', "iss"),
        ('{"name": "A", "wieght_g": 900}', None),
        ("[]", "patient"),
        pytest.param("[" * 20_000, None, id="nested"),
    ],
)
def test_a_bad_admission_names_the_field_and_changes_nothing(unchanged, facts, field):
    body = f'{{"stay": {unchanged.bed("1").stay}, "keep_data": false, "patient": {facts}}}'
    answer = unchanged.with_token("clinician").post(
        "/api/v1/beds/1/admit", content=body, headers={"Content-Type": "application/json"}
    )
    assert (answer.status_code, answer.json().get("field")) == (400, field)
    assert unchanged.bed("1").patient == PATIENTS["1"]


def test_a_command_acts_on_the_stay_that_was_seen_and_shows_at_once(site):
    http, stay = site.with_token("clinician"), site.bed("1").stay
    http.get("/api/v1/beds")
    cleared = http.post("/api/v1/beds/1/discharge", json={"stay": stay}).json()["bed"]
    listed = http.get("/api/v1/beds").json()["beds"][0]
    assert (listed["stay"], listed["score"]["value"], set(listed["trend"]["values"])) == (
        cleared["stay"],
        None,
        {None},
    )
    again = http.post("/api/v1/beds/1/discharge", json={"stay": stay})
    assert (again.status_code, "has changed" in again.text) == (409, True)
    assert [each["id"] for each in http.get("/api/v1/stays?state=discharged").json()["stays"]] == [stay]
    assert len(http.get(f"/api/v1/stays/{stay}/scores").json()["scores"]) == 145
    moved = http.post("/api/v1/beds/4/restore", json={"stay": site.bed("4").stay, "restored": stay}).json()[
        "bed"
    ]
    assert (moved["patient"]["name"], moved["score"]["text"], moved["trend"]["values"][0]) == (
        "Infant Aleph",
        "1.9",
        0.8,
    )
    admission = {"stay": cleared["stay"], "keep_data": False, "patient": {"name": "Infant D", "iss": 0}}
    http.post("/api/v1/beds/1/admit", json=admission).raise_for_status()
    assert site.bed("1").patient == Patient(name="Infant D", iss=0)


def test_a_withheld_score_is_not_replaced_by_the_stored_one(site):
    site.client.admit("4", site.bed("4").stay, Patient(PATIENTS["1"].record_number), keep_data=True)
    http = site.http()
    for score in (
        http.get("/api/v1/beds/1").json()["bed"]["score"],
        *http.get("/api/v1/beds/1/details").json()["scores"],
    ):
        assert (score["value"], score["reason"][:13]) == (None, "MR # Conflict")


def test_vital_signs_keep_their_extremes_and_their_gaps(site):
    time_s = np.concatenate([NOW_S - 600 + np.arange(120), NOW_S - 120 + np.arange(120)])
    spo2 = np.where(np.arange(240) == 7, 36.0, 96.0)
    numerics = Numerics(
        time_s, {"spo2_percent": spo2, "etco2": np.full(240, 5.0), "pulse_bpm": spo2 * np.nan}, False
    )
    site.station.call(lambda: (site.station.beds["1"].feed(numerics), site.station.save()))
    series = {each["name"]: each for each in site.http().get("/api/v1/beds/1/vitals").json()["series"]}
    assert list(series) == ["hero", "spo2_percent", "etco2"]
    assert [series["spo2_percent"][key] for key in ("time_s", "mean", "low", "high")] == [
        [NOW_S - 481, NOW_S - 1],
        [95.5, 96],
        [36, 96],
        [96, 96],
    ]


def test_viewers_share_one_question_about_only_the_beds_shown_and_trends_are_read_once(site, monkeypatch):
    asked, read = [], []
    status, scores = StationClient.status, Store.score_values
    monkeypatch.setattr(StationClient, "status", lambda self, beds: asked.append(beds) or status(self, beds))
    monkeypatch.setattr(
        Store, "score_values", lambda self, stay, *rest: read.append(stay) or scores(self, stay, *rest)
    )
    http, began_s = site.http(), time.monotonic()
    with ThreadPoolExecutor(10) as viewers:
        assert {each.status_code for each in viewers.map(http.get, ["/api/v1/beds?pod=North"] * 40)} == {200}
    assert len(asked) <= 1 + (time.monotonic() - began_s) / 0.5
    wait_for(lambda: http.get("/api/v1/beds?pod=North") and len(asked) > 2)
    assert ({tuple(beds) for beds in asked}, len(read)) == ({("1", "2")}, 2)


@pytest.mark.parametrize("rereads", [True, False])
def test_a_new_hour_reaches_the_trend_whether_or_not_the_store_may_be_read_again(site, monkeypatch, rereads):
    trends, (model,) = Trends(site.client.store, 120), site.client.assembly.models
    monkeypatch.setattr(trends._rereads, "allows", lambda _: rereads)
    status, bed = site.client.status(), site.bed("1")
    trends.of(status, bed, model)
    rescored = attrs.evolve(bed.score, value=1.5)
    site.station.call(lambda: (site.station.store.add(bed.stay, rescored), site.station.save()))
    scores = {"hero": attrs.evolve(bed.score, time_s=MIDNIGHT_S + HOUR_S, value=3.0)}
    later = attrs.evolve(bed, scores=scores, revision=bed.revision + 1)
    day_before, trend = trends.of(status, later, model)
    assert (day_before, trend["values"][-3:]) == (1.96, [1.96, 1.5 if rereads else 1.96, 3.0])
    assert set(trends.of(status, attrs.evolve(later, stay=99), model)[1]["values"][:-1]) == {None}


def test_an_undone_transfer_leaves_the_trend_at_once_however_busy_the_server(site, monkeypatch):
    trends, (model,) = Trends(site.client.store, 120), site.client.assembly.models
    monkeypatch.setattr(trends._rereads, "allows", lambda _: False)
    status, bed = site.client.status(), site.bed("1")
    assert trends.of(status, bed, model)[0] == 0.8
    site.station.call(lambda: (site.station.store.erase_data(bed.stay), site.station.save()))
    parted = attrs.evolve(bed, first_data_s=MIDNIGHT_S, revision=bed.revision + 1)
    assert set(trends.of(status, parted, model)[1]["values"][:-1]) == {None}


def test_metrics_are_read_by_prometheus_own_parser(site):
    http = site.http()
    for path in ("/api/v1/beds/1", "/api/v1/beds/2", "/api/v1/beds/9", "/nowhere"):
        http.get(path)
    families = text_string_to_metric_families(http.get("/metrics").text)
    values = {
        (each.name, *each.labels.values()): each.value for family in families for each in family.samples
    }
    expected = {
        ("hero_station_up",): 1,
        ("hero_beds",): 5,
        ("hero_beds_scored",): 3,
        ("hero_beds_elevated",): 2,
        ("hero_bed_messages", "no_name"): 2,
        ("hero_http_requests_total", "/api/v1/beds/{bed}", "200"): 2,
        ("hero_http_requests_total", "/api/v1/beds/{bed}", "404"): 1,
        ("hero_http_requests_total", "other", "404"): 1,
        ("hero_http_request_seconds_bucket", "+Inf"): 4,
    }
    assert {key: values.get(key) for key in expected} == expected


def test_health_fails_with_the_station_and_no_old_answer_is_given(site, monkeypatch):
    http = site.http()
    assert http.get("/health").json() == {"status": "ok", "problems": []}
    site.station.call(lambda: site.station.notices.update(other=Message(Condition.FAILED_TO_START, "other")))
    assert wait_for(lambda: http.get("/health").json()["problems"]) == ["failed_to_start"]
    http.get("/api/v1/beds")
    monkeypatch.setitem(vars(site.station), "call", lambda work, call=site.station.call: call(work, 0.05))
    site.station.post((resume := threading.Event()).wait)
    try:
        failed = wait_for(lambda: (answer := http.get("/api/v1/beds")).status_code == 503 and answer, 3)
        assert str(site.station.directory) not in failed.text
        assert (http.get("/health").status_code, http.get("/health").json()["problems"]) == (
            503,
            ["system_comm_error"],
        )
        assert "hero_station_up 0" in http.get("/metrics").text
    finally:
        resume.set()


def test_help_explains_every_message(unchanged):
    entries = unchanged.http().get("/api/v1/unit").json()["unit"]["message_help"]
    assert {each["title"] for each in entries if each["paragraphs"]} >= {each.value for each in Condition}


@given(st.floats(0, 7) | st.floats(1.98, 2.02))
def test_a_trend_is_rounded_but_never_across_the_elevated_level(value):
    (shown,) = documents.trend_values([value], Scale("Score", elevated=2.0))
    assert (shown >= 2) == (value >= 2)
    assert shown == pytest.approx(value, abs=0.0101)


def test_beds_with_no_place_or_pod_are_grouped_by_themselves():
    beds = [
        Bed(str(n), f"B{n}", place=(n, 1) if n > 4 else None, pod="Isolation" * (n == 2)) for n in range(1, 8)
    ]
    assert layout.screens(beds, 2) == {
        "Unit": ["5", "6", "7"],
        "Unit (2)": ["1", "2"],
        "Unit (3)": ["3", "4"],
    }
    assert layout.pods(beds, 5) == {"Isolation": ["2"], "B1 to B6": ["1", "3", "4", "5", "6"], "B7": ["7"]}


def test_the_page_is_told_when_the_stations_zone_changed(monkeypatch):
    with monkeypatch.context() as patch:
        patch.setenv("TZ", "CET-1CEST,M3.5.0,M10.5.0/3")
        time.tzset()
        changes = documents._utc_offsets.__wrapped__(int(MIDNIGHT_S // 86_400))
    time.tzset()
    # 01:00 UTC on 30 March and on 26 October 2025.
    assert [tuple(each.values()) for each in changes] == [
        (0, 3600),
        (1_743_296_400, 7200),
        (1_761_440_400, 3600),
    ]
