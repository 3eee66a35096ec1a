import contextlib
import functools
import itertools
import tracemalloc

import attrs
import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_core import HEART_RATE, Ecg, Gap, Numerics, Patient, PatientNews, SourceError
from hero_plugins.acquisition.intellivue.association import Control, Terms
from hero_plugins.acquisition.intellivue.client import Client
from hero_plugins.acquisition.intellivue.messages import Kind, Poll, Polled, PollResult, WaveList, decode
from hero_plugins.acquisition.intellivue.monitor import Monitor
from hero_plugins.acquisition.intellivue.objects import Attribute, read_blocks
from hero_plugins.acquisition.intellivue.wire import pack_text
from hero_plugins.acquisition.rs232.framing import MibFrames
from hero_plugins.acquisition.simulator.patient import SimulatedPatient
from support.monitors import INFANT_A, INFANT_B, Tape, capture, infant, json_lines, sheet_bytes


class Pair:
    """Our client and the emulated monitor, with no port between. ``alter`` maps a result to those that arrive."""

    def __init__(self, serial=False, options=None, **traits):
        self.tape, self.monitor = Tape(**options or {}), Monitor(infant(), **traits)
        self.client, self.sent = Client(self.tape.delivery, serial=serial), []
        self.alter = lambda result: [result]
        self.control = lambda message: [message]

    def run(self, seconds):
        for _ in range(round(seconds * 8)):
            now_s = self.tape.time_s = self.tape.time_s + 0.125
            requests = self.client.due()
            self.sent += [(now_s, request) for request in requests]
            replies = [reply for request in requests for reply in self.monitor.receive(request, now_s)]
            for message in map(decode, replies + self.monitor.due(now_s)):
                for each in (self.alter if isinstance(message, PollResult) else self.control)(message):
                    self.client.receive(each.encode())
        return self.tape


def only(kind, change):
    return lambda result: change(result) if result.kind == kind else [result]


def with_attributes(changes):
    return lambda result: [
        attrs.evolve(result, objects=[Polled(0, 0, {**result.objects[0].attributes, **changes})])
    ]


def marked(result):
    if not result.objects:
        return [result]
    block = result.objects[0].attributes[Attribute.BLOCK]
    return with_attributes({Attribute.BLOCK: block[:20] + b"\xa1\x94" + block[22:]})(result)


def assert_true_to_the_patient(tape):
    """Every sample that came is the right one, at the right time."""
    chunks = tape.of(Ecg)
    first = round(chunks[0].time_s / 0.256) * 128
    true_mv = SimulatedPatient().ecg(first / 500, (first + len(tape.ecg_mv)) / 500).samples
    assert np.nanmax(np.abs(tape.ecg_mv - true_mv)) < 0.00251
    assert max(abs(after.time_s - before.end_s) for before, after in itertools.pairwise(chunks)) < 0.005


@functools.cache
def from_monitor(name):
    """A session of a capture, with the blank patient that the first monitor sent where the others were not asked."""
    lan = [bytes.fromhex(line["hex"]) for line in json_lines("intellivue-lan.jsonl")]
    if name == "lan":
        return [lan[43], lan[44], *lan[46:65], *lan[97:105]]
    if name == "serial":
        messages = MibFrames().feed(capture("intellivue-serial.bin").read_bytes())
    else:
        lines = json_lines("intellivue-lan-paced.jsonl")
        messages = [bytes.fromhex(line["hex"]) for line in lines if line["sender"] == "monitor"]
    blank = attrs.evolve(decode(lan[11]), ticks=decode(messages[1]).ticks)
    return [*messages[:2], blank.encode(), *messages[2:]]


def replay(messages):
    tape, first_ticks = Tape(), None
    client = Client(tape.delivery)
    for data in messages:
        with contextlib.suppress(ValueError):
            if isinstance(message := decode(data), PollResult):
                first_ticks = first_ticks or message.ticks
                tape.time_s = max(tape.time_s, (message.ticks - first_ticks) / 8000)
        client.receive(data)
    return tape


def test_a_real_monitor_in_demo_mode_is_flagged_before_anything_else():
    tape = replay(from_monitor("lan"))
    assert tape.events[:2] == [True, PatientNews(Patient(), bed_label="LeTemple_1")]
    first = {name: column[0] for name, column in tape.numerics.values.items()}
    assert (
        first.items()
        >= {HEART_RATE: 60, "systolic_mmhg": 120, "diastolic_mmhg": 70, "mean_pressure_mmhg": 91}.items()
    )
    assert [(chunk.rate_hz, len(chunk.samples)) for chunk in tape.of(Ecg)] == [(500, 128)] * 7
    assert tape.ecg_mv[0] == pytest.approx((8174 - 8192) * 0.005)


def test_a_real_serial_session_gives_its_rate_and_an_unbroken_compound_lead():
    tape = replay(from_monitor("serial"))
    assert tape.events[0] is False
    lines = json_lines("intellivue-serial.expected.jsonl")
    rated = {line["ticks"] for line in lines if "'id': '4182'" in str(line)}
    assert tape.numerics.column(HEART_RATE).tolist() == [60] * len(rated)
    assert "spo2_percent" not in tape.numerics.values
    assert len(tape.ecg_mv) == 55 * 64
    assert {chunk.rate_hz for chunk in tape.of(Ecg)} == {250}
    assert not tape.of(Gap)


def test_a_real_paced_ecg_is_held_back_and_said_to_be():
    tape = replay(from_monitor("paced"))
    assert len(tape.ecg_mv) == 26 * 128
    assert np.isnan(tape.ecg_mv).all()
    assert "paced rhythm" in tape.warnings["paced"]


def test_the_requests_of_a_session_are_ones_that_real_monitors_accepted():
    pair = Pair()
    pair.run(25)
    association, *requests = (data for _, data in pair.sent)
    accepted = sheet_bytes("intellivue.md", "assoc-request")
    negotiated = {*range(186, 202), 214}
    assert {at for at, byte in enumerate(accepted) if association[at] != byte} <= negotiated
    assert len(association) == len(accepted)

    def shape(data):
        """Without the invoke id, and the length of time that an extended poll asks for."""
        return data[:8] + data[10:44]

    names = ("mds-confirm", "poll-patient", "poll-mds", "poll-numerics", "poll-waves")
    waves = next(data for data in requests if isinstance(decode(data), WaveList))
    assert {shape(data) for data in requests if data != waves} == {
        shape(sheet_bytes("intellivue.md", name)) for name in names
    }
    accepted_waves = decode(bytes.fromhex(json_lines("intellivue-lan-paced.jsonl")[5]["hex"]))
    assert decode(waves).labels == accepted_waves.labels[:3]
    assert pair.client.goodbye() == [sheet_bytes("intellivue.md", "release-request")]


def test_a_serial_client_releases_first_and_keeps_to_the_rate_limits():
    pair = Pair(serial=True)
    pair.run(45)
    (released_s, release), (asked_s, _) = pair.sent[:2]
    assert release == Control.RELEASE.encode()
    assert asked_s - released_s > 1
    sent_s = np.array([time_s for time_s, _ in pair.sent])
    assert (sent_s[4:] - sent_s[:-4]).min() > 0.128
    polls = [(time_s, decode(data)) for time_s, data in pair.sent if isinstance(decode(data), Poll)]
    for kind in Kind:
        assert np.diff([time_s for time_s, poll in polls if poll.kind == kind]).min() >= 1


@pytest.mark.parametrize("ticks", [2**32, 2**31, 2**32 // 125], ids=["wrap", "sign", "72 minutes"])
def test_time_runs_on_through_the_counters_wrap_and_renewed_polls(ticks):
    tape = Pair(first_ticks=ticks - 30 * 8000).run(70)
    assert len(tape.ecg_mv) > 68 * 500
    assert np.isfinite(tape.ecg_mv).all()
    assert_true_to_the_patient(tape)
    np.testing.assert_allclose(np.diff(tape.numerics.time_s), 1.024, atol=0.005)


def test_lost_and_repeated_datagrams_lose_only_their_own_samples():
    pair, rng, earlier, lost = Pair(), np.random.default_rng(5), [], []

    def network(result):
        if rng.random() < 0.1:
            lost.extend(block for each in result.objects for block in read_blocks(each.attributes))
            return []
        earlier.append(result)
        return [result, result, earlier[rng.integers(len(earlier))]]

    pair.run(3)
    pair.alter = network
    pair.run(60)
    pair.alter = lambda result: [result]
    tape = pair.run(1)
    assert_true_to_the_patient(tape)
    assert np.isnan(tape.ecg_mv).sum() == 128 * len(lost) > 0
    assert np.diff(tape.numerics.time_s).min() > 1


@pytest.mark.parametrize("lost", range(4))
def test_a_session_starts_whichever_of_its_first_messages_is_lost(lost):
    pair, count = Pair(), itertools.count()
    pair.alter = pair.control = lambda message: [] if next(count) == lost else [message]
    tape = pair.run(10)
    assert len(tape.ecg_mv) > 2000
    assert tape.patients[0] == INFANT_A


@pytest.mark.parametrize("closed", [True, False])
def test_linked_parts_make_one_row_even_if_the_closing_message_is_lost(closed):
    def in_parts(result):
        parts = [
            attrs.evolve(result, objects=[each], link=(2, 1 + at)) for at, each in enumerate(result.objects)
        ]
        return [*parts, *[attrs.evolve(result, objects=[])] * closed]

    pair = Pair()
    pair.alter = only(Kind.NUMERICS, in_parts)
    linked, whole = pair.run(10).numerics, Pair().run(10).numerics
    np.testing.assert_equal(linked.values, whole[: len(whole) - (not closed)].values)


def test_no_data_comes_before_the_patient_is_known():
    pair = Pair()
    pair.alter = only(Kind.PATIENT, lambda result: [attrs.evolve(result, objects=[])])
    assert pair.run(25).events == [True]
    with pytest.raises(SourceError, match="who the patient is"):
        pair.run(10)


def test_a_record_that_is_slow_to_fill_is_not_reported_as_blank():
    pair = Pair()
    blank = {Attribute.RECORD_NUMBER: pack_text(""), Attribute.PATIENT_STATE: bytes(2)}
    pair.alter = only(Kind.PATIENT, with_attributes(blank))
    assert not pair.run(10).patients
    assert pair.run(5).patients[0].record_number == ""


def test_a_late_repeat_cannot_bring_the_last_patient_back():
    pair, answers = Pair(), []
    pair.alter = only(Kind.PATIENT, lambda result: answers.append(result) or [result, answers[0]])
    pair.run(5)
    pair.monitor.patient = INFANT_B
    assert [patient for patient, _ in itertools.groupby(pair.run(8).patients)] == [INFANT_A, INFANT_B]


def test_not_one_sample_of_demo_data_passes_as_real():
    pair = Pair(demo=False)
    seen = len(pair.run(5.5).events)
    pair.monitor.demo = True
    after = pair.run(5).events[seen:]
    assert after[:2] == [True, PatientNews(INFANT_A, bed_label="Cot 7")]
    assert any(isinstance(event, Ecg) for event in after)


def test_standby_and_a_disputed_patient_are_shown():
    pair = Pair()
    pair.run(3)
    changes = {Attribute.MODE: b"\x20\x02", Attribute.FAMILY_NAME: pack_text("???")}
    pair.alter = lambda result: with_attributes(changes)(result) if result.sequence is None else [result]
    tape = pair.run(3)
    assert "standby" in tape.warnings["standby"]
    assert "different patients" in tape.warnings["identity"]
    assert tape.patients[-1] == Patient()


def test_a_change_of_lead_is_followed_across_a_gap():
    pair = Pair()
    pair.run(5)
    pair.monitor.lead = "III"
    tape = pair.run(10)
    assert len(tape.of(Gap)) == 1
    assert len(tape.ecg_mv) > 11 * 500


def test_pacing_stops_the_beats_until_it_has_ceased():
    pair = Pair()
    pair.run(5)
    pair.alter = only(Kind.WAVES, marked)
    pair.run(40)
    pair.alter = lambda result: [result]
    tape = pair.run(15)
    blank_s = [chunk.time_s for chunk in tape.of(Ecg) if np.isnan(chunk.samples).all()]
    assert (blank_s[0], blank_s[-1], len(blank_s) * 0.256) == pytest.approx((5, 55, 50), abs=0.6)
    assert not tape.numerics.makes_beats
    assert "paced beats in the last hour" in tape.warnings["paced"]


def test_a_paced_patients_rate_makes_no_beats():
    pair = Pair(options={"ecg": False})
    assert pair.run(5).of(Numerics)[-1].makes_beats
    pair.monitor.paced = True
    assert not pair.run(5).of(Numerics)[-1].makes_beats
    assert "not scored" in pair.tape.warnings["paced"]


def test_a_monitor_that_grants_no_waves_gives_its_rate_at_once():
    pair = Pair()
    pair.control = lambda each: [
        attrs.evolve(each, extensions=0x8000_0000) if isinstance(each, Terms) else each
    ]
    tape = pair.run(4)
    assert tape.of(Numerics)[0].makes_beats
    assert "grants no waves" in tape.warnings["fallback"]


def test_leads_that_are_off_do_not_cause_a_fallback():
    pair = Pair()
    pair.monitor = Monitor(attrs.evolve(infant(), source=SimulatedPatient(leads_off_hours=[(0.002, 0.02)])))
    tape = pair.run(90)
    assert np.isnan(tape.numerics.column(HEART_RATE)).sum() > 60
    assert not tape.numerics.makes_beats


def test_a_cuff_pressure_is_reported_once_and_an_old_one_never():
    tape = Tape()
    for second, (systolic, stamp) in enumerate([(60, 1), (60, 1), (np.nan, 2), (62, 2), (62, 2), (62, 3)]):
        tape.delivery.numerics(second, {HEART_RATE: 150, "cuff_systolic_mmhg": systolic}, stamp)
    np.testing.assert_equal(tape.numerics.column("cuff_systolic_mmhg"), [np.nan] * 3 + [62, np.nan, 62])


@pytest.mark.parametrize(
    ("reply", "cause"),
    [(Control.REFUSE, "refuses"), (Terms(True, 8000, 1364, 1364, 0x2000_0000), "real-time numerics")],
)
def test_a_monitor_that_cannot_serve_us_is_named_as_such(reply, cause):
    with pytest.raises(SourceError, match=cause):
        Client(Tape().delivery).receive(reply.encode())


@pytest.mark.parametrize(
    ("alter", "cause"),
    [
        (lambda result: [], "stopped answering"),
        (lambda result: [Control.ABORT], "ended"),
        (lambda result: [attrs.evolve(result, ticks=result.ticks + 10**6)], "clock jumped"),
        (lambda result: [attrs.evolve(result, ticks=(result.ticks - 10**6) % 2**32)], "who the patient is"),
    ],
)
def test_silence_an_abort_or_another_monitors_clock_ends_the_session(alter, cause):
    pair = Pair()
    seen = len(pair.run(5).events)
    pair.alter = alter
    with pytest.raises(SourceError, match=cause):
        pair.run(35)
    assert len(pair.tape.events) == seen


def test_parts_that_never_end_take_no_more_memory():
    pair = Pair()
    pair.run(3)
    rate = {Attribute.OBSERVATION: bytes.fromhex("4182 0400 0AA0 0000003C")}
    parts = [PollResult(1, 6, 0, 0, 0, 25_000, [Polled(0, at, rate)], (2, 2)).encode() for at in range(2000)]
    tracemalloc.start()
    for part in parts:
        pair.client.receive(part)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 200_000


@given(
    st.sampled_from(["lan", "serial", "paced"]),
    st.lists(
        st.tuples(st.integers(0, 27), st.integers(0, 1500), st.binary(min_size=1, max_size=4)), max_size=40
    ),
)
def test_damaged_real_messages_harm_neither_client_nor_emulator(name, damage):
    messages = [bytearray(data) for data in from_monitor(name)[:28]]
    for index, at, noise in damage:
        at %= len(messages[index])
        messages[index][at : at + len(noise)] = noise
    with contextlib.suppress(SourceError):
        tape = replay(map(bytes, messages))
        assert all(len(chunk.samples) <= 9 * 128 and np.isfinite(chunk.time_s) for chunk in tape.of(Ecg))

    pair = Pair()
    pair.run(1)
    for index, at, noise in damage:
        request = pair.sent[index % len(pair.sent)][1]
        at %= len(request)
        replies = pair.monitor.receive(request[:at] + noise + request[at + len(noise) :], 2.0 + index)
        assert all(map(decode, replies))
