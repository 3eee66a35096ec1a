import contextlib
import math
from datetime import date, datetime

import attrs
import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

from hero_core import HEART_RATE, Patient
from hero_plugins.acquisition.intellivue.association import Control, Terms
from hero_plugins.acquisition.intellivue.messages import (
    Confirmation,
    ErrorReply,
    Event,
    Poll,
    PollResult,
    WaveList,
    decode,
)
from hero_plugins.acquisition.intellivue.objects import (
    Block,
    Observation,
    name_numerics,
    read_blocks,
    read_demographics,
    read_observations,
)
from hero_plugins.acquisition.intellivue.wire import Cursor, Malformed
from hero_plugins.acquisition.rs232.framing import MibFrames
from support.monitors import capture, json_lines, sheet_bytes

CAPTURES = ("intellivue-lan", "intellivue-lan-paced", "intellivue-serial")


def messages_of(name, piece_bytes=10**6):
    if name != "intellivue-serial":
        return [bytes.fromhex(line["hex"]) for line in json_lines(f"{name}.jsonl")]
    stream, frames = capture(f"{name}.bin").read_bytes(), MibFrames()
    return [
        each
        for at in range(0, len(stream), piece_bytes)
        for each in frames.feed(stream[at : at + piece_bytes])
    ]


def number(value):
    return "NaN" if math.isnan(value) else value


def code(value, digits=4):
    return f"{value:0{digits}X}"


def moment(cursor):
    return (clock := cursor.clock()) and clock.isoformat()


def measure(cursor):
    return {"value": number(cursor.decimal()), "unit": code(cursor.number())}


def byte_label(cursor):
    return cursor.sized().rstrip(b"\0").decode().strip()


READERS = {
    0x0984: ("system_id", lambda cursor: cursor.sized().hex()),
    0x0928: ("model", lambda cursor: [byte_label(cursor), byte_label(cursor)]),
    0x092D: (
        "production",
        lambda cursor: [[*each.unpack(">HH"), byte_label(each)] for each in cursor.items()],
    ),
    0x0946: ("mode", lambda cursor: code(cursor.number())),
    0x091E: ("bed", Cursor.text),
    0x0987: ("clock", moment),
    0x098F: ("ticks", lambda cursor: cursor.number(4)),
    0x0957: ("patient_state", Cursor.number),
    0x0962: ("category", Cursor.number),
    0x095D: ("given", Cursor.text),
    0x095F: ("middle", Cursor.text),
    0x095C: ("family", Cursor.text),
    0x095A: ("patient_id", Cursor.text),
    0x0961: ("sex", Cursor.number),
    0x0958: ("birth", moment),
    0x09D8: ("age", measure),
    0x09DC: ("height", measure),
    0x09DF: ("weight", measure),
    0x0924: ("label", lambda cursor: code(cursor.number(4), 8)),
    0x0927: ("label_text", Cursor.text),
    0x0990: ("measured_at", moment),
    0x0991: ("measured_ticks", lambda cursor: cursor.number(4)),
    0x096D: (
        "sample_spec",
        lambda cursor: (
            dict(zip(("n", "bits", "significant"), cursor.unpack(">HBB"), strict=True))
            | {"flags": code(cursor.number())}
        ),
    ),
    0x0A16: ("markers", lambda cursor: [[each.number(), code(each.number())] for each in cursor.items()]),
    0x098D: ("sample_period_ticks", lambda cursor: cursor.number(4)),
    0x0996: ("unit", lambda cursor: code(cursor.number())),
    0x0945: ("ecg_mode", lambda cursor: code(cursor.number())),
    0x096F: (
        "scale",
        lambda cursor: [number(cursor.decimal()), number(cursor.decimal()), *cursor.unpack(">HH")],
    ),
}


def describe_attributes(attributes):
    facts = {key: read(Cursor(attributes[at])) for at, (key, read) in READERS.items() if at in attributes}
    facts["numerics"] = [
        {
            "id": code(each.physio),
            "state": code(each.state),
            "unit": code(each.unit),
            "value": number(each.value),
        }
        for each in read_observations(attributes)
    ]
    facts["compound_blocks" if 0x0967 in attributes else "blocks"] = [
        {"id": code(physio), "state": code(state), "n": len(raw), "first": raw[:4].tolist()}
        | {"min": raw.min(), "max": raw.max(), "sum": raw.sum()}
        for physio, state, raw in read_blocks(attributes)
    ]
    return facts


def describe(message):
    """In the words of the expected files."""
    if isinstance(message, Control):
        return {"kind": {Control.RELEASE: "release_request", Control.RELEASED: "release_response"}[message]}
    if isinstance(message, Terms):
        return {
            "kind": "association_response" if message.granted else "association_request",
            "min_poll_ticks": message.min_poll_ticks,
            "mtu_rx": message.client_receives_bytes,
            "mtu_tx": message.client_sends_bytes,
            "extension_bits": code(message.extensions, 8),
        }
    facts = {"invoke": message.invoke_id}
    if isinstance(message, Poll | PollResult):
        facts |= {
            "poll_number": message.poll_number,
            "class": code(message.kind),
            "group": code(message.group),
        }
    match message:
        case Event(event_type=0x0D17, attributes=attributes):
            facts |= {"kind": "connect_indication", "event_ticks": message.ticks}
            return facts | describe_attributes(
                {0x0928: attributes[0x0928], 0x091E: b"\0\x22" + attributes[0xF135]}
            )
        case Event():
            return (
                facts
                | {"kind": "mds_create", "event_ticks": message.ticks}
                | describe_attributes(message.attributes)
            )
        case Confirmation():
            return facts | {"kind": "mds_confirm", "event_ticks": message.ticks}
        case ErrorReply():
            return facts | {"kind": "error", "code": message.code}
        case WaveList():
            kind = ("get" if message.reading else "set") + "_result" * message.answer
            return facts | {"kind": kind, "wave_list": [code(label, 8) for label in message.labels]}
        case Poll(active_ticks=ticks):
            return facts | {"kind": "poll", "extended": ticks is not None, "active_ticks": ticks}
    return facts | {
        "kind": "poll_result",
        "link": list(message.link or ()),
        "extended": message.sequence is not None,
        "sequence": message.sequence,
        "ticks": message.ticks,
        "objects": [
            {"context": context, "handle": code(handle)} | describe_attributes(attributes)
            for context, handle, attributes in message.objects
        ],
    }


@pytest.mark.parametrize(
    ("name", "piece_bytes"), [*((name, 10**6) for name in CAPTURES), ("intellivue-serial", 1)]
)
def test_every_captured_message_decodes_to_its_expected_values(name, piece_bytes):
    for data, expected in zip(
        messages_of(name, piece_bytes), json_lines(f"{name}.expected.jsonl"), strict=True
    ):
        found = describe(decode(data))
        for ours, theirs in zip(found.pop("objects", []), expected.pop("objects", []), strict=True):
            if "label_text" in theirs:
                theirs["label_text"] = theirs["label_text"].replace("\ufeff", "")
            assert {key: ours[key] for key in theirs} == theirs
        expected["kind"] = expected["kind"].removeprefix("unconfirmed_")
        # The addresses in a broadcast are never read, on purpose.
        wanted = expected.keys() - {"n", "offset", "op", "ids", "address", "ports"}
        assert {key: found[key] for key in wanted} == {key: expected[key] for key in wanted}


@pytest.mark.parametrize("name", CAPTURES)
def test_we_write_what_real_monitors_and_their_clients_wrote(name):
    different = set()
    for data, expected in zip(messages_of(name), json_lines(f"{name}.expected.jsonl"), strict=True):
        message = decode(data)
        # A context with no objects leaves no trace, and is the one thing in a result that we never write.
        if message.encode() != data and not (
            isinstance(message, PollResult) and decode(message.encode()) == message
        ):
            different.add(expected["kind"])
    never_sent_by_us = {
        "intellivue-lan": {"connect_indication", "unconfirmed_set"},
        "intellivue-lan-paced": {"association_request"},  # It has a second, optional profile.
        "intellivue-serial": set(),
    }
    assert different == never_sent_by_us[name]


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("assoc-request", Terms(False, 320_000, 0x3000, 0x3000, 0x8C00_0000, bandwidth=0)),
        ("assoc-response", Terms(True, 320_000, 1456, 1456, 0x8C00_0000)),
        ("release-request", Control.RELEASE),
        ("release-response", Control.RELEASED),
        ("refuse", Control.REFUSE),
        ("abort", Control.ABORT),
        ("error-reply", ErrorReply(1, 2)),
        ("mds-confirm", Confirmation(1)),
        ("poll-patient", Poll(1002, 0x2A, 0x0807)),
        ("poll-numerics", Poll(2, 6, 0x0803, 180 * 8000)),
        ("set-waves", WaveList(1007, (0x0002_0102, 0x0002_013D))),
        ("empty-result", PollResult(1003, 6, 0, 0, 0, 0x0D617300, [])),
    ],
)
def test_messages_match_the_documented_bytes(name, message):
    assert message.encode() == sheet_bytes("intellivue.md", name)
    assert decode(message.encode()) == message


@pytest.mark.parametrize(
    ("text", "value"),
    [("0000003C", 60), ("FFFFFFF7", -0.9), ("FEFFF000", -40.96), ("FD007D00", 32), ("02000020", 3200)]
    + [(f"01{special}", math.nan) for special in ("7FFFFF", "800000", "7FFFFE", "800002")],
)
def test_floats_are_decimal(text, value):
    np.testing.assert_equal(Cursor(bytes.fromhex(text)).decimal(), value)


@pytest.mark.parametrize("state", [0x8000, 0x4000, 0x2000, 0x1000, 0x0800, 0x8400])
def test_a_flagged_rate_is_missing_and_a_pulse_never_stands_in(state):
    values = name_numerics(
        [Observation(0x4182, state, 0x0AA0, 150), Observation(0x4822, 0x0003, 0x0AA0, 149)]
    )
    np.testing.assert_equal(values, {HEART_RATE: math.nan, "pulse_bpm": 149})


def test_the_best_valid_label_is_taken_and_converted():
    observations = [
        Observation(0xF1D4, 0, 0x0220, 91),
        Observation(0xF1C0, 0, 0x0220, 96),
        Observation(0x4BB8, 0x8000, 0x0220, 50),
        Observation(0x4B74, 0, 0x1140, 98.6),
        Observation(0x4A2B, 0, 0x0F03, 6),
        Observation(0x500A, 0, 0x0220, 40),
    ]
    expected = {"spo2_percent": 96, "temperature_c": 37, "mean_pressure_mmhg": 45, "resp_per_min": math.nan}
    np.testing.assert_equal(name_numerics(observations), expected)


def test_marked_samples_are_never_taken_for_voltages():
    block = Block(0x0102, 0, np.array([8192, 0xA194, 8392, 0x6192, 8592, 0x8008, 0x4001], ">u2"))
    np.testing.assert_allclose(block.ecg_mv(), [0, np.nan, 1, 1.5, 2, np.nan, np.nan])
    assert block.paced
    assert not block._replace(raw=block.raw[2:]).paced


def record(state="0002", family="00420000"):
    texts = {0x095A: "003700370000", 0x095D: "00C5002000000020", 0x095C: family}
    fields = {at: f"{len(text) // 2:04X}{text}" for at, text in texts.items()}
    fields |= {0x0957: state, 0x0958: "2025123100000000", 0x09DF: "FF00001906E0", 0x0A1E: "0001"}
    return read_demographics({at: bytes.fromhex(value) for at, value in fields.items()})


def test_an_admitted_patient_is_read():
    assert record() == (Patient("77", "Å B", date(2025, 12, 31), 1133.98), True, False, True)


def test_a_discharged_or_disputed_record_names_nobody():
    assert record(state="0008").patient == Patient()
    assert record(family="003F003F003F0000")[:3] == (Patient(), True, True)


def test_a_clock_is_bcd_or_absent():
    clocks = [Cursor(bytes.fromhex(text)).clock() for text in ("2021042211472600", "FF" * 8, "00" * 8)]
    assert clocks == [datetime(2021, 4, 22, 11, 47, 26), None, None]


def test_noise_that_begins_like_an_abort_is_not_one():
    with pytest.raises(Malformed):
        decode(b"\x19\x05" + bytes(200))


def test_every_truncated_message_is_refused():
    for data in {len(data): data for data in messages_of("intellivue-lan")}.values():
        for length in range(len(data)):
            with pytest.raises(Malformed):
                decode(data[:length])


@settings(max_examples=300)
@given(
    st.sampled_from([b"", b"\x0e\x09\xbe\x80\x28\x80\x81", b"\xe1\0\0\x02\0\x02\0\x08"]),
    st.binary(max_size=80),
)
def test_arbitrary_bytes_give_a_message_or_malformed(head, tail):
    with contextlib.suppress(Malformed):
        message = decode(head + tail)
        assert isinstance(message, Control) or attrs.has(type(message))
