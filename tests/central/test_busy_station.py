import threading
from concurrent.futures import ThreadPoolExecutor

from hero_core import Assembly, Beats, Condition, Station, StationClient
from support.station import Bench, conditions, infant_intervals_ms, wait_for


def test_viewers_questions_reach_the_station_together_and_each_gets_its_own_answer(tmp_path):
    settings = {"station.displays": [], "station.source": "simulator", "simulator.kind": "rr"}
    assembly, free = Assembly.load("duet", settings), threading.Event()
    with Station(assembly, tmp_path) as station, StationClient(tmp_path, assembly) as client:
        asked, call = [], station.call
        station.call = lambda work: (asked.append(work), free.wait(20), call(work))[-1]
        beds = ["purple", "orange"] * 3
        with ThreadPoolExecutor(len(beds)) as viewers:
            answers = viewers.map(lambda bed: client.status([bed]).beds[0].id, beds)
            try:
                wait_for(lambda: len(asked) == len(beds), 5)
            finally:
                free.set()
            assert list(answers) == beds


def test_a_bed_whose_history_is_being_filled_says_so_and_not_that_the_heart_rate_is_lost(tmp_path):
    with Bench(tmp_path) as bench:
        start_s = bench.clock.time_s
        bench.clock.time_s += 7200
        bench.bed().notices.clear()
        bench.bed().feed(Beats.from_intervals(infant_intervals_ms(3000), start_s))
        said = {Condition.UPDATING_SCORES, Condition.NO_HEART_RATE}
        assert said & set(conditions(bench.status())) == {Condition.UPDATING_SCORES}
        bench.idle(11)
        assert Condition.NO_HEART_RATE in conditions(bench.status())
