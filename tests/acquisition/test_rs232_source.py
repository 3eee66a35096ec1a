import contextlib
import os
import threading
import time

import attrs
import pytest
from serial.tools.list_ports_common import ListPortInfo

from hero_core import Assembly, Condition, ProfileError, SourceError, plan_station
from hero_plugins.acquisition.rs232 import ports
from hero_plugins.acquisition.rs232.ports import Line, open_port
from hero_plugins.acquisition.rs232.source import Rs232
from support.monitors import INFANT_A, INFANT_B, Trial, emulated, infant
from support.station import conditions, running, wait_for

RS232 = {"station.source": "rs232", "station.displays": []}


@pytest.fixture(autouse=True)
def present(monkeypatch, tmp_path):
    """The computer's serial ports, as the test lists them: its real ones are never touched."""
    paths = []
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [ListPortInfo(path) for path in paths])
    monkeypatch.setattr(ports, "DEVICES", tmp_path / "serial")
    monkeypatch.setattr(ports, "TERMINALS", tmp_path / "tty")
    return paths


@contextlib.contextmanager
def live(patient):
    """The path of a Philips monitor that plays in real time."""
    with emulated("mib", attrs.evolve(infant(), patient=patient)) as (_, port, path):
        stop, began_s = threading.Event(), time.monotonic()

        def play():
            while not stop.wait(0.02):
                port.step(time.monotonic() - began_s)

        player = threading.Thread(target=play)
        player.start()
        try:
            yield path
        finally:
            stop.set()
            player.join()


def said(client, bed=0):
    return " | ".join(message.text for message in client.status().beds[bed].messages)


@pytest.mark.parametrize(
    ("transport", "baud", "kind"),
    [("mib", 115_200, "ecg"), ("s5", 19_200, "ecg"), ("mib", 19_200, "hr"), ("s5", 115_200, "ecg")],
)
def test_the_only_port_its_protocol_and_its_speed_are_found(tmp_path, present, transport, baud, kind):
    trial = Trial(tmp_path, transport, settings={"beds.purple.address": ""}, detect=True, baud=baud)
    present.append(trial.address)
    trial.run(35)
    assert (trial.status.input, trial.status.simulated) == (kind, transport == "mib")
    assert len(trial.beats) > 15
    assert ("too slow for the ECG" in trial.said(35)) == (kind == "hr")


def test_a_silent_port_is_reported_with_what_was_tried(tmp_path):
    trial = Trial(tmp_path, "mib", settings={"rs232.baud": 19_200})
    trial.run(20)
    assert "no monitor answers" in trial.said(20)
    assert "(tried GE at 19200, Philips at 19200)" in trial.said(20)


def test_an_association_left_by_a_crashed_client_is_replaced(tmp_path):
    trial = Trial(tmp_path, "mib", settings={"rs232.protocol": "philips"})
    request = Trial(tmp_path / "first", "mib").run(5).cable.heard[1][1]
    assert trial.monitor.receive(request, -2)
    assert trial.run(6).status.input == "ecg"


@pytest.mark.parametrize(
    ("profile", "count", "settings", "advice"),
    [
        ("solo", 0, {}, "no serial port was found"),
        ("solo", 2, {}, "--set rs232.port=PORT"),
        ("duet", 1, {}, "--set beds.purple.address=PORT"),
        ("duet", 2, {}, "--set beds.purple.address=PORT"),
        ("duet", 1, {"beds.orange.rs232.port": "absent"}, "--set beds.purple.address=PORT"),
    ],
)
def test_a_port_is_never_guessed(tmp_path, present, profile, count, settings, advice):
    present += [str(tmp_path / f"port{number}") for number in range(count)]
    with running(tmp_path, profile, RS232 | settings) as client:
        wait_for(lambda: advice in said(client))
        assert all(path in said(client) for path in present)


def test_two_names_for_one_port_are_refused_at_launch(tmp_path):
    (tmp_path / "alias").symlink_to(tmp_path / "port")
    settings = {"beds.purple.address": str(tmp_path / "port"), "beds.orange.address": str(tmp_path / "alias")}
    with pytest.raises(ProfileError, match="same monitor"):
        plan_station(Assembly.load("duet", RS232 | settings))


def test_one_beds_unplugged_adapter_leaves_the_other_alone_and_is_found_again(tmp_path):
    adapter = tmp_path / "adapter"
    with live(INFANT_A) as steady, contextlib.ExitStack() as plugged:
        adapter.symlink_to(plugged.enter_context(live(INFANT_B)))
        settings = {"beds.purple.address": steady, "beds.orange.address": str(adapter)}
        with running(tmp_path / "data", "duet", RS232 | settings) as client:
            wait_for(lambda: [bed.patient for bed in client.status().beds] == [INFANT_A, INFANT_B])
            adapter.unlink()
            plugged.close()
            wait_for(lambda: "adapter" in said(client, 1))
            assert Condition.COMM_ERROR not in conditions(client.status().beds[0])
            adapter.symlink_to(plugged.enter_context(live(INFANT_B)))
            wait_for(lambda: all(bed.receiving for bed in client.status().beds))
    assert "bed purple: Comm Error" not in "".join(
        log.read_text() for log in (tmp_path / "data").glob("*.log")
    )


def test_a_port_is_opened_for_one_user_and_ge_can_reopen_it():
    with emulated("s5", infant()) as (_, _, path):
        for _ in range(2):
            with open_port(path, Line("ge", 19_200)) as port:
                assert (port.parity, port.rtscts) == ("E", True)
                with pytest.raises(SourceError, match="in use"), open_port(path, Line("ge", 19_200)):
                    pass


def test_a_file_that_is_no_port_is_refused_untouched(tmp_path):
    (tmp_path / "notes").write_text("kept")
    with (
        pytest.raises(SourceError, match="as a serial port"),
        open_port(str(tmp_path / "notes"), Line("ge", 19_200)),
    ):
        pass
    assert (tmp_path / "notes").read_text() == "kept"


def test_the_survey_gives_lasting_names_and_leaves_out_the_console_and_phantoms(tmp_path, present):
    present += [str(tmp_path / name) for name in ("ttyS0", "ttyS1", "ttyS2", "ttyUSB0")]
    for name, text in {"console/active": "tty0 ttyS0\n", "ttyS1/type": "0\n", "ttyS2/type": "4\n"}.items():
        (tmp_path / "tty" / name).parent.mkdir(parents=True)
        (tmp_path / "tty" / name).write_text(text)
    (tmp_path / "serial/by-path").mkdir(parents=True)
    os.symlink(present[3], tmp_path / "serial/by-path/usb-0:1")
    assert Rs232().survey() == [f"{present[2]} (ttyS2)", f"{tmp_path}/serial/by-path/usb-0:1 (ttyUSB0)"]
