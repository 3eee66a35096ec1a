import tracemalloc

import numpy as np
import pytest
from hypothesis import given, strategies as st

from hero_plugins.acquisition.rs232.framing import MibFrames, S5Frames, crc_x25
from support import random_slices
from support.monitors import capture

CAPTURES = [(MibFrames, "intellivue-serial.bin"), (S5Frames, "ge-s5-level11-no-ecg.bin")]
AWKWARD = st.lists(st.sampled_from(b"\xc0\xc1\x7d\x7e\x5d\x5e\xe0\x11\x01\0"), max_size=40).map(bytes)


def record(body):
    return (40 + len(body)).to_bytes(2, "little") + bytes(38) + body


def test_the_crc_is_that_of_hdlc():
    assert [crc_x25(data).hex() for data in (b"123456789", b"\x3a\x71", b"\x3a\x91")] == [
        "6e90",
        "9b26",
        "95c1",
    ]


@pytest.mark.parametrize(("frames", "name"), CAPTURES)
def test_we_frame_messages_as_real_monitors_do(frames, name):
    stream = capture(name).read_bytes()
    assert b"".join(map(frames.wrap, frames().feed(stream))) == stream


@pytest.mark.parametrize(("frames", "name"), CAPTURES)
def test_damage_loses_only_the_damaged_frames(frames, name):
    messages, rng = frames().feed(capture(name).read_bytes()), np.random.default_rng(2)
    harms = [
        lambda frame: frame[:20] + bytes([frame[20] ^ 0x04]) + frame[21:],
        lambda frame: frame[:30],
        lambda frame: frame[30:],
        lambda frame: frame[:-1] + b"\x7d" + frame[-1:],
        lambda frame: frame[:30] + bytes(50_000) + frame[30:],
        lambda frame: rng.bytes(3000),
    ]
    stream = b"".join(
        harms[at // 2 % len(harms)](frame) if at % 2 else frame
        for at, frame in enumerate(map(frames.wrap, messages))
    )
    reader = frames()
    found = [message for part in random_slices(len(stream), 3, 700) for message in reader.feed(stream[part])]
    assert found == frames().feed(stream) == messages[::2]


@pytest.mark.parametrize("frames", [MibFrames, S5Frames])
def test_a_frame_that_never_ends_takes_no_more_memory(frames):
    reader = frames()
    tracemalloc.start()
    reader.feed(frames.start)
    for _ in range(2000):
        reader.feed(b"\x55" * 4096)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50_000
    assert reader.feed(frames.wrap(record(b"!"))) == [record(b"!")]


@given(
    st.sampled_from([MibFrames, S5Frames]), st.lists(st.tuples(AWKWARD, AWKWARD | st.binary()), max_size=8)
)
def test_any_message_survives_any_noise_before_it_whole_or_bytewise(frames, pairs):
    messages = [record(body) for _, body in pairs]
    stream = b"".join(
        noise + frames.wrap(message) for (noise, _), message in zip(pairs, messages, strict=True)
    )
    reader = frames()
    assert [message for byte in stream for message in reader.feed(bytes([byte]))] == messages
    assert frames().feed(stream) == messages
