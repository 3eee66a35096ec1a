"""Resident memory of a duet station over 30 simulated days, as a ratio to its third day."""

import argparse
import tempfile
from pathlib import Path

import attrs
import psutil

from hero_core import Assembly, DrivenClock, Station, shifted
from hero_plugins.acquisition.simulator.patient import SimulatedPatient

START_S = 1_767_225_600.0
DAY_S = 86_400
STEP_S = 30
SETTLED_DAY = 3


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=30)
    days = parser.parse_args().days
    clock = DrivenClock(START_S)
    assembly = Assembly.load("duet", {"station.source": "none", "station.displays": []})
    with tempfile.TemporaryDirectory() as folder:
        station = Station(assembly, Path(folder), clock)
        patients = {bed: SimulatedPatient("healthy", seed) for seed, bed in enumerate(station.beds)}
        resident_mb = {}
        for from_s in range(0, days * DAY_S, STEP_S):
            clock.time_s = START_S + from_s + STEP_S
            for bed, patient in patients.items():
                numerics = attrs.evolve(patient.numerics(from_s, from_s + STEP_S), makes_beats=False)
                for signal in (patient.beats(from_s, from_s + STEP_S), numerics):
                    station.beds[bed].feed(shifted(signal, START_S))
            station.tick()
            if from_s % 600 == 0:
                station.status()
            if (from_s + STEP_S) % DAY_S == 0:
                resident_mb[(from_s + STEP_S) // DAY_S] = psutil.Process().memory_info().rss / 1e6
        station.close()
        stored_mb = station.store.path.stat().st_size / 1e6
    print("day  resident MB  ratio")
    for day, megabytes in resident_mb.items():
        if day == SETTLED_DAY or day % 5 == 0:
            print(f"{day:3}  {megabytes:11.1f}  {megabytes / resident_mb[SETTLED_DAY]:5.2f}")
    print(f"store: {stored_mb / days / len(patients):.1f} MB a bed a day")


if __name__ == "__main__":
    main()
