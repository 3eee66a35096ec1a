from pathlib import Path

import pytest

from hero_core import analyze
from hero_core.testing import check_plugin

PROFILE = Path(__file__).parents[1] / "dips.toml"


def test_both_keep_the_contract():
    check_plugin("dips", {"depth_ms": 15})
    check_plugin("dip-rate", profile=PROFILE)


def test_a_dip_every_two_minutes_is_thirty_an_hour(tmp_path):
    two_minutes_ms = [410, 390] * 145 + [420, 445, 470, 470, 470, 470, 445, 410, 400]
    (tmp_path / "rr.csv").write_text("rr_ms\n" + "\n".join(map(str, two_minutes_ms * 130)))
    scores = analyze(tmp_path / "rr.csv", PROFILE, settings={"dips.depth_ms": 50}).model_scores["dip-rate"]
    assert scores[-1].value == pytest.approx(30, abs=0.5)
