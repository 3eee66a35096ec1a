import socket
import subprocess
import sys
from pathlib import Path

import pytest

from hero_plugins.models.study import workers
from support import missing
from support.station import wait_for
from support.study import by_patient, refused, study, tables, write_intervals, write_rates, write_table

MISHAP = """
import os, time
import attrs
from hero_core import FileReader, hookimpl

@attrs.frozen
class Mishap(FileReader):
    name = "mishap"

    def claims(self, path):
        if path.with_suffix(".fatal").exists():
            os._exit(9)
        if (once := path.with_suffix(".fatal-once")).exists():
            once.unlink()
            os._exit(9)
        if (stall := path.with_suffix(".stall")).exists():
            stall.write_text(str(os.getpid()))
            time.sleep(200)
        return False

    def open(self, path, request):
        raise NotImplementedError

@hookimpl
def hero_sources():
    return [Mishap]
"""
OPTIONS = ("--set", "pipeline.readers=[mishap,...]", "--set", "pipeline.features=[...,volatility]")
OPTIONS += ("--set", "pipeline.models=[hero,cvrd]", "--min-hours", "0")


@pytest.fixture
def manifest(tmp_path, monkeypatch):
    """Five recordings, and an installed reader that dies or stalls where a marker lies beside one."""
    installed = tmp_path / "site" / "mishap-1.dist-info"
    installed.mkdir(parents=True)
    (installed / "METADATA").write_text("Name: mishap\nVersion: 1\n")
    (installed / "entry_points.txt").write_text("[hero_monitor.plugins]\nmishap = study_mishap\n")
    (installed.parent / "study_mishap.py").write_text(MISHAP)
    monkeypatch.syspath_prepend(installed.parent)
    monkeypatch.setenv("PYTHONPATH", str(installed.parent))
    monkeypatch.chdir(tmp_path)
    write_intervals(tmp_path / "a.csv", 2.1)
    for seed, name in enumerate("bcd"):
        write_rates(tmp_path / f"{name}.csv", 14, flat=seed, seed=seed)
    (tmp_path / "e.csv").touch()
    return write_table(tmp_path / "list.csv", [{"file": f"{name}.csv"} for name in "abcde"])


def test_one_process_every_core_and_a_cluster_write_the_same_bytes(manifest, tmp_path):
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        missing("Dask is not installed")
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"allowed_failures": 0, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path / "dask",
    )
    ways = {
        "one": ("--workers", 1),
        "two": ("--workers", 2),
        "dask": ("--scheduler", cluster.scheduler_address),
    }
    with cluster, Client(cluster) as client:
        for name, way in ways.items():
            if name != "one":
                (tmp_path / "c.fatal-once").touch()
            assert "4 analysed" in study("cohort", manifest, f"csv-{name}", *OPTIONS, *way)
            assert not (tmp_path / "c.fatal-once").exists()
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) >= 5
        for name in ("one", "dask"):
            study(
                "cohort",
                manifest,
                f"parquet-{name}",
                *OPTIONS,
                *ways[name],
                "--format",
                "parquet",
                "--key",
                "key",
            )
    assert tables(tmp_path / "csv-one") == tables(tmp_path / "csv-two") == tables(tmp_path / "csv-dask")
    assert tables(tmp_path / "parquet-one") == tables(tmp_path / "parquet-dask")
    assert len(tables(tmp_path / "csv-one")) == len(tables(tmp_path / "parquet-one")) == 9


def test_a_file_that_kills_its_worker_fails_alone(manifest, tmp_path):
    (tmp_path / "b.fatal").touch()
    assert "3 analysed" in study("cohort", manifest, "out", *OPTIONS, "--workers", 2)
    failures = by_patient(tmp_path / "out/failures.csv")
    assert list(failures) == ["b", "e"]
    assert "worker died" in failures["b"]["error"]


def test_after_a_kill_only_what_is_missing_is_analysed(manifest, tmp_path):
    (stall := tmp_path / "d.stall").touch()
    command = [sys.executable, "-m", "hero_core", "cohort", manifest, "out", *OPTIONS]
    with subprocess.Popen(command) as process:
        try:
            worker = int(wait_for(stall.read_text, 120))
            wait_for(lambda: len(list(tmp_path.glob("out/.cache/[0-9a-f]*"))) == 3, 120)
        finally:
            process.kill()
    wait_for(lambda: not is_running(worker))
    assert "did not finish" in refused("calibrate", "out", "unit.toml")
    stall.unlink()
    assert "1 analysed, 3 kept" in study("cohort", manifest, "out", *OPTIONS)
    study("cohort", manifest, "whole", *OPTIONS)
    assert tables(tmp_path / "out") == tables(tmp_path / "whole")


def is_running(pid):
    try:
        return "zombie" not in Path(f"/proc/{pid}/status").read_text()
    except OSError:
        return False


def test_a_scheduler_that_does_not_answer_is_named(manifest, monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_TIMEOUT_S", 0.3)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{unanswered.getsockname()[1]}"
        assert "no scheduler answers" in refused("cohort", manifest, "out", "--scheduler", address)
