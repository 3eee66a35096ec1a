"""Logistic regression by maximum likelihood, with errors that allow for many hours of one patient."""

from collections.abc import Mapping
from contextlib import suppress

import attrs
import numpy as np
from numpy.typing import NDArray

from hero_core import Flags, Floats, InputError
from hero_plugins.models.hero.coefficients import logistic

MAX_STEPS = 30
"""Newton's method needs about ten. Under separation it never settles, as each step adds as much again."""
_SETTLED = 1e-9


@attrs.frozen
class Fitted:
    """Each is by term, and has ``intercept`` too."""

    estimates: dict[str, float]
    errors: dict[str, float]

    def lines(self) -> list[str]:
        return [
            f"  {name:16}{value:9.4f}   ({value - 1.96 * error:.4f} to {value + 1.96 * error:.4f})"
            for (name, value), error in zip(self.estimates.items(), self.errors.values(), strict=True)
        ]


def fit_logistic(terms: Mapping[str, Floats], label: Flags, patient: NDArray[np.intp]) -> Fitted:
    """Raises `InputError` where no finite estimate exists."""
    for name, column in terms.items():
        if np.ptp(column) == 0:
            raise InputError(f"{name} is the same throughout, so its effect cannot be estimated.")
    raw = np.column_stack([np.ones(len(label)), *terms.values()])
    # Fitted on standardised columns, so that one tolerance serves every unit.
    to_raw = np.diag(np.r_[1, 1 / raw[:, 1:].std(axis=0)])
    to_raw[0, 1:] = -raw[:, 1:].mean(axis=0) * np.diag(to_raw)[1:]
    design = raw @ to_raw
    if np.linalg.matrix_rank(design) < design.shape[1]:
        raise InputError(
            f"of {', '.join(terms)}, one follows from the others, so their effects cannot be told apart."
        )
    solved = _newton(design, label)
    if solved is None:
        raise InputError(
            f"the outcome follows without error from {', '.join(terms)}, for some patients or for all (separation), "
            "so the best coefficients are infinite. Use more patients."
        )
    weights, residuals, information = solved
    _, cluster = np.unique(patient, return_inverse=True)
    pulls = np.column_stack([np.bincount(cluster, residuals * column) for column in design.T])
    (count, width), clusters = design.shape, len(pulls)
    influence = to_raw @ np.linalg.solve(information, pulls.T)
    variances = (influence**2).sum(axis=1) * clusters / (clusters - 1) * (count - 1) / (count - width)
    names = ["intercept", *terms]
    return Fitted(
        dict(zip(names, (to_raw @ weights).tolist(), strict=True)),
        dict(zip(names, np.sqrt(variances).tolist(), strict=True)),
    )


def _newton(design: Floats, label: Flags) -> tuple[Floats, Floats, Floats] | None:
    sign = np.where(label, 1.0, -1.0)

    def loss(weights: Floats) -> float:
        return float(np.logaddexp(0, -sign * (design @ weights)).sum())

    weights = np.zeros(design.shape[1])
    with suppress(np.linalg.LinAlgError):
        for _ in range(MAX_STEPS):
            miss = logistic(-sign * (design @ weights))
            information = (design.T * (miss * (1 - miss))) @ design
            step = np.linalg.solve(information, design.T @ (sign * miss))
            if np.abs(step).max() < _SETTLED:
                return weights, sign * miss, information
            bearable = loss(weights) * (1 + 1e-12)
            weights = weights + step * next(
                (0.5**n for n in range(40) if loss(weights + step * 0.5**n) <= bearable), 0
            )
    return None
