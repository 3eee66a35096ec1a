import contextlib
import socket
from unittest import mock

import attrs
import pytest

from hero_core import Assembly, Condition, ProfileError, plan_station
from hero_plugins.acquisition.intellivue.association import Control, Terms
from hero_plugins.acquisition.intellivue.messages import Event, decode
from support.monitors import INFANT_A, Trial, json_lines
from support.station import conditions, running, wait_for


def said(client):
    return [" | ".join(message.text for message in bed.messages) for bed in client.status().beds]


@contextlib.contextmanager
def listener():
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as udp:
        udp.bind(("127.0.0.1", 0))
        udp.setblocking(False)
        yield udp


def test_with_no_address_it_says_what_to_set_and_opens_nothing(tmp_path):
    with mock.patch("hero_plugins.acquisition.intellivue.source.socket") as network:
        with running(tmp_path, "es") as client:
            wait_for(lambda: "--set intellivue.address=HOST" in said(client)[0])
        assert not network.mock_calls


def test_a_stranger_is_not_heard(tmp_path):
    trial = Trial(tmp_path, "lan")
    with listener() as stranger:
        trial.call(5, lambda: stranger.sendto(Control.ABORT.encode(), trial.monitor.peer))
        trial.run(10, look_at=[6])
    assert Condition.COMM_ERROR not in conditions(trial.statuses[6])
    assert sum(isinstance(decode(data), Terms) for _, data in trial.cable.heard) == 1


def test_an_address_in_a_packet_is_never_used(tmp_path):
    trial = Trial(tmp_path, "lan")
    with listener() as elsewhere:
        real = bytes.fromhex(json_lines("intellivue-lan.jsonl")[0]["hex"])
        broadcast = real.replace(bytes([10, 0, 42, 9]), bytes([127, 0, 0, 1]))
        broadcast = broadcast.replace((24105).to_bytes(2), elsewhere.getsockname()[1].to_bytes(2))
        assert isinstance(decode(broadcast), Event)
        trial.cable.damage = lambda messages: messages and [broadcast, *messages]
        assert trial.run(10).status.patient == INFANT_A
        with pytest.raises(BlockingIOError):
            elsewhere.recv(1)


def test_a_monitor_that_another_computer_holds_is_waited_for(tmp_path):
    trial = Trial(tmp_path, "lan")
    trial.monitor.receive(Terms(False, 8000, 1364, 1364, 0x8000_0000).encode(), -1, ("another", 1))
    trial.port._send = lambda messages, peer, send=trial.port._send: (
        peer == ("another", 1) or send(messages, peer)
    )
    trial.run(30, look_at=[5])
    assert "another computer" in trial.said(5)
    assert trial.status.receiving


def test_a_monitor_that_restarts_is_picked_up_in_the_same_stay(tmp_path):
    trial = Trial(tmp_path, "lan", first_ticks=10**9)
    trial.at(15, trial.monitor, _association=None, _first_ticks=0)
    trial.run(45)
    assert (len(trial.stays), trial.status.receiving) == (1, True)
    assert trial.beat_s[-1] == pytest.approx(44, abs=2)


def test_a_patient_discharged_on_the_monitor_gets_no_score(tmp_path):
    trial = Trial(tmp_path, "lan")
    trial.at(10, trial.monitor, patient=attrs.evolve(INFANT_A, record_number="", name=""))
    assert "no longer names" in trial.run(20).status.scores["hero"].reason


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"intellivue.address": "http://monitor"}, "not an address"),
        ({"intellivue.address": "monitor:70000"}, "not an address"),
        ({"intellivue.address": "monitor"}, "same monitor"),
        ({"beds.purple.address": "Monitor", "beds.orange.address": "monitor:24105"}, "same monitor"),
    ],
)
def test_unusable_addresses_are_refused_at_launch(settings, cause):
    with pytest.raises(ProfileError, match=cause):
        plan_station(
            Assembly.load("duet", {"station.source": "intellivue", "station.displays": [], **settings})
        )


def test_beds_with_different_options_cannot_share_a_monitor_either(tmp_path):
    with listener() as monitor:
        address = f"127.0.0.1:{monitor.getsockname()[1]}"
        settings = {
            "station.source": "intellivue",
            "intellivue.address": address,
            "beds.orange.intellivue.ecg": False,
        }
        with running(tmp_path, "duet", settings) as client:
            wait_for(lambda: all("another bed also names" in text for text in said(client)))
        with pytest.raises(BlockingIOError):
            monitor.recv(1)
