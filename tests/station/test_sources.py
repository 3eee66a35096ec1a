import queue

import attrs
import pytest

from hero_core import (
    Beats,
    Condition,
    LiveSource,
    Patient,
    PatientNews,
    Registry,
    SourceError,
    StationClient,
    StationUnreachable,
    Store,
    hookimpl,
)
from support.station import conditions, running, wait_for


@pytest.fixture
def scripted(tmp_path):
    """A client of a running station, and a function that has its source do something."""
    script = queue.Queue()

    @attrs.frozen
    class Scripted(LiveSource):
        name = "scripted"
        silence_s = 2.0

        def run(self, link):
            while link.wait(0.01):
                if not script.empty():
                    script.get()(link)

        @staticmethod
        @hookimpl
        def hero_sources():
            return [Scripted]

    registry = Registry()
    registry.register(Scripted)
    with running(tmp_path, settings={"station.source": "scripted"}, registry=registry) as client:
        yield client, script.put


def beat(link):
    link.emit(Beats([link.now_s()], [400.0]))


def throw(error):
    def step(link):
        raise error

    return step


def shows(client, condition):
    return wait_for(
        lambda: [each for each in client.status().beds[0].messages if each.condition is condition]
    )[0]


def test_each_state_of_a_source_has_its_message_and_a_failed_one_is_retried(scripted):
    client, do = scripted
    assert shows(client, Condition.STARTING)
    do(throw(KeyError("x")))
    assert "KeyError" in shows(client, Condition.FAILED_TO_START).detail
    do(beat)
    assert wait_for(lambda: client.status().beds[0].receiving)
    do(throw(SourceError("the cable is out")))
    assert shows(client, Condition.COMM_ERROR).detail == "the cable is out"
    assert not client.status().beds[0].receiving
    do(beat)
    assert wait_for(lambda: Condition.COMM_ERROR not in conditions(client.status().beds[0]))
    assert "nothing is coming" in shows(client, Condition.COMM_ERROR).detail


def test_a_warning_stays_text_and_can_be_withdrawn(scripted):
    client, do = scripted
    do(lambda link: link.warn("level", "weak\x1b[2J"))
    assert shows(client, Condition.SOURCE_WARNING).detail == "weak [2J"
    do(lambda link: link.warn("level", None))
    assert wait_for(lambda: Condition.SOURCE_WARNING not in conditions(client.status().beds[0]))


def test_sync_returns_only_once_another_reader_can_see_the_data(scripted):
    client, do = scripted
    seen = queue.Queue()

    def store_and_look(link):
        beat(link)
        synced = link.sync()
        with Store(client.directory) as store:
            seen.put((synced, len(store.beats(1))))

    do(store_and_look)
    assert seen.get(timeout=20) == (True, 1)


def test_a_monitor_switched_to_demo_mode_adds_nothing_to_the_real_stay(scripted):
    client, do = scripted
    do(lambda link: link.emit(PatientNews(Patient("1"), bed_label="Cot 4")))
    do(beat)
    do(lambda link: link.mark_simulated())
    do(beat)
    bed = wait_for(lambda: [bed for bed in client.status().beds if bed.simulated])[0]
    assert (bed.stay, bed.patient, bed.label) == (2, Patient(), "Cot 4")


def test_a_client_loses_a_station_and_finds_the_next_even_at_a_long_path(tmp_path):
    directory, quiet = tmp_path / ("long" * 40), {"station.source": "none"}
    with running(directory, settings=quiet):
        client = StationClient(directory)
        assert client.status().beds
    with client:
        with pytest.raises(StationUnreachable):
            client.status()
        with running(directory, settings=quiet):
            assert client.status().beds


def test_the_strip_carries_the_ecg_with_its_beats_on_the_peaks(tmp_path):
    with running(tmp_path, settings={"station.source": "simulator"}) as client:
        strip = wait_for(lambda: (strip := client.strip(bed="purple")).beats.valid.sum() > 3 and strip)
    peaks = ((strip.beats.time_s - strip.ecg.time_s) * strip.ecg.rate_hz).round().astype(int)
    assert strip.ecg.samples[peaks[peaks >= 0]].min() > 0.6 * strip.ecg.samples.max()
