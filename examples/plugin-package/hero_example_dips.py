"""A feature that counts dips of the heart rate, and a model that gives their rate. Neither is validated."""

import attrs
import numpy as np

from hero_core import FeatureExtractor, Output, Scale, Score, ScoreContext, ScoreModel, Window, hookimpl


@attrs.frozen
class Dips(FeatureExtractor):
    """Counts the times that a set's intervals rise more than depth_ms above their median."""

    name = "dips"
    outputs = (Output("dips", label="Dips"),)

    depth_ms: float = attrs.field(default=60.0, validator=attrs.validators.gt(0))

    def extract(self, window: Window) -> dict[str, int]:
        slow = window.rr_ms > np.median(window.rr_ms) + self.depth_ms
        return {"dips": int(np.count_nonzero(slow[1:] & ~slow[:-1]))}


@attrs.frozen
class DipRate(ScoreModel):
    """Dips an hour, over the sets of the last few hours."""

    name = "dip-rate"
    needs = ("dips",)
    scale = Scale("Dips an hour", axis_max=60, decimals=0)

    hours: float = attrs.field(default=3.0, validator=attrs.validators.ge(1))

    @property
    def lookback_s(self) -> float:
        return self.hours * 3600

    def score(self, context: ScoreContext) -> Score:
        counted = [
            (row, dips) for row in context.rows["sets"] if isinstance(dips := row.values.get("dips"), int)
        ]
        if not counted or context.time_s - counted[-1][0].end_s > 3600:
            return Score(self.name, context.time_s, None, "no set in the last hour")
        monitored_h = sum(row.end_s - row.start_s for row, _ in counted) / 3600
        return Score(self.name, context.time_s, sum(dips for _, dips in counted) / monitored_h)


@hookimpl
def hero_feature_extractors() -> list[type[FeatureExtractor]]:
    return [Dips]


@hookimpl
def hero_score_models() -> list[type[ScoreModel]]:
    return [DipRate]
