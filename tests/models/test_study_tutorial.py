import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from hero_core import Store, analyze
from hero_plugins.models.study.privacy import Key
from hero_plugins.models.study.provenance import split_named_in
from hero_plugins.models.study.splits import Split
from support import ROOT
from support.study import evaluation, study


@pytest.mark.timeout(900)
def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    (tmp_path / "study.key").write_text("5a" * 32)  # Pseudonyms decide the split, so the key is fixed.
    script = "".join(re.findall(r"```sh\n(.*?)```", (ROOT / "docs/fitting-tutorial.md").read_text(), re.S))
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    done = subprocess.run(
        ["sh", "-ec", script], env={**os.environ, "PATH": path}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("All are held out") == 3
    assert "SIMULATED" in (tmp_path / "evaluation.html").read_text()
    with Store("replayed") as store:
        last = store.scores(store.stays()[0].id)[-1]
    assert last.coefficients == "simulated fitted"
    assert last.value == pytest.approx(analyze("ward/0004106.csv", "unit.toml").scores[-1].value)

    by_date = ("fit", "results", "later.toml", "--outcomes", "ward/outcomes.csv", "--horizon-hours", 4)
    study(*by_date, "--split", "date", "--key", "study.key")
    split_id = split_named_in((tmp_path / "later.toml").read_text())
    latest = [Key.read(tmp_path / "study.key").pseudonym(f"{4100 + index:07d}") for index in range(28, 40)]
    assert Split.read(tmp_path / f"results/splits/{split_id}.json", split_id).held_out == sorted(latest)

    # The key puts true event times on the shifted clocks, and a file scores as the pipeline does with it.
    outcomes = ("--outcomes", "ward/outcomes.csv", "--horizon-hours", 4)
    manifest = (tmp_path / "ward/manifest.csv").read_text().splitlines(keepends=True)
    (tmp_path / "ward/four.csv").write_text("".join(manifest[:5]))
    study("cohort", "ward/four.csv", "named", "--profile", "unit.toml")
    piped = evaluation("named", *outcomes)
    (tmp_path / "ward/outcomes.csv").write_text(
        "".join(Path("ward/outcomes.csv").read_text().splitlines(True)[:5])
    )
    hidden = evaluation(
        "results", *outcomes, "--key", "study.key", "--coefficients", "fitted.toml", "--all-patients"
    )
    assert hidden["samples"] == piped["samples"]
    assert hidden["lead_time"]["hours"] == pytest.approx(piped["lead_time"]["hours"])
    means = [[each["mean"] for each in found["calibration"]["bins"]] for found in (hidden, piped)]
    assert means[0] == pytest.approx(means[1])
