import asyncio

import numpy as np
import pytest

from hero_core import Numerics
from support.terminal import HOUR_S, NOW_S, Ward

TRAUMA = {"pipeline.features": ["volatility"], "pipeline.models": ["cvrd"]}


@pytest.fixture
def icu(tmp_path):
    """Bed 1 has 30 hours of a heart rate whose volatility is 0.40, and bed 2 has 3."""
    ward = Ward(tmp_path, "trauma", TRAUMA)
    for bed, hours in (("1", 30), ("2", 3)):
        ward.do(lambda bed=bed: ward.station.beds[bed].begin(ward.station.beds[bed].stay, 0.0))
        time_s = np.arange(NOW_S - hours * HOUR_S, NOW_S, 4)
        ward.feed(bed, Numerics(time_s, {"hr_bpm": 80 + (np.arange(len(time_s)) % 5 == 0)}))
    yield ward
    ward.stop()


@pytest.mark.parametrize(
    ("size", "words"),
    [
        ((150, 44), ["provisional", "volatility 0.40", "first 24 h: 100%"]),
        ((80, 24), ["provisional", "volatility"]),
    ],
)
def test_tiles_qualify_cvrd_and_show_volatility(icu, size, words):
    async def look():
        async with icu.screen(size) as user:
            await user.until(lambda: all(word in user.text for word in words))
            assert user.text.count("provisional") == 1

    asyncio.run(look())
