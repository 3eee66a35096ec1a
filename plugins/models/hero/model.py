"""The hourly score."""

import attrs

from hero_core import Scale, Score, ScoreContext, ScoreModel, hookimpl


@attrs.frozen
class HeroScore(ScoreModel):
    """The hourly HeRO-style score."""

    name = "hero"
    needs = ("sd_ms", "r1", "r2", "sampen")
    scale = Scale("HeRO-style score", elevated=2.0)

    def score(self, context: ScoreContext) -> Score:
        return Score(self.name, context.time_s, None, "no coefficients have been derived yet")


@hookimpl
def hero_score_models() -> list[type[ScoreModel]]:
    return [HeroScore]
