"""The scenarios. ``hero --help`` imports this module, so it needs nothing heavy."""

from typing import NamedTuple


class Scenario(NamedTuple):
    """``course`` is illness (0 to 1) by hour: straight lines between its points, and level after the last.

    ``flattening`` and ``decelerations`` say how strongly full illness shows each pattern. ``hours`` is how
    long a recording needs to be to show it all.
    """

    description: str
    hours: float = 24.0
    adult: bool = False
    flattening: float = 0.0
    decelerations: float = 0.0
    course: tuple[tuple[float, float], ...] = ((0, 0),)


_ALWAYS_ILL = ((0.0, 1.0),)
_SEPSIS = Scenario(
    "five days: well, into sepsis, and out again",
    hours=120,
    flattening=0.75,
    decelerations=0.38,
    course=((36, 0), (68, 1), (78, 1), (102, 0)),
)
_FALLING_ILL_DELAY_H = 56

SCENARIOS = {
    "healthy": Scenario("a well preterm infant"),
    "reduced-variability": Scenario("an infant with a flat heart rate", flattening=1, course=_ALWAYS_ILL),
    "decelerations": Scenario("an infant with transient decelerations", decelerations=1, course=_ALWAYS_ILL),
    "sepsis": _SEPSIS,
    "falling-ill": _SEPSIS._replace(
        description="the same, later: the score is climbing at hour 120",
        hours=168,
        course=tuple((hour + _FALLING_ILL_DELAY_H, illness) for hour, illness in _SEPSIS.course),
    ),
    "adult-stable": Scenario("an adult in an ICU with a lively heart rate", adult=True),
    "adult-low-volatility": Scenario(
        "an adult in an ICU whose heart rate hardly moves",
        adult=True,
        flattening=1,
        course=_ALWAYS_ILL,
    ),
}
