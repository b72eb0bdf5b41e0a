"""What is timed: seeded data, panelkit's spec, and the peer that does the same."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from panelkit.numerics.arrays import Floats

TERMS = ["x1", "x2", "x3", "x4", "x5"]
FORMULA = f"y ~ {' + '.join(TERMS)}"
_SLOPES = np.array([0.5, -0.5, 0.25, -0.25, 0.1])


def _frame(columns: dict[str, Floats]) -> pd.DataFrame:
    entities, periods = np.indices(columns["y"].shape) + 1
    flat = {name: values.ravel() for name, values in columns.items()}
    return pd.DataFrame({"id": entities.ravel(), "t": periods.ravel(), **flat})


def _static(
    entities: int, periods: int, outcome: Callable[[np.random.Generator, Floats], Any]
) -> pd.DataFrame:
    generator = np.random.default_rng(1)
    x = generator.standard_normal((len(TERMS), entities, periods))
    index = np.tensordot(_SLOPES, x, 1) + generator.standard_normal((entities, 1))
    return _frame({"y": outcome(generator, index), **dict(zip(TERMS, x, strict=True))})


def logit_data(entities: int) -> pd.DataFrame:
    return _static(entities, 10, lambda draw, index: 1.0 * (draw.logistic(index) > 0))


def probit_data(entities: int) -> pd.DataFrame:
    return _static(entities, 8, lambda draw, index: 1.0 * (draw.normal(index) > 0))


def count_data(entities: int) -> pd.DataFrame:
    return _static(entities, 10, lambda draw, index: 1.0 * draw.poisson(np.exp(index)))


def linear_data(entities: int) -> pd.DataFrame:
    """A tenth of the rows are absent."""
    frame = _static(entities, 10, lambda draw, index: draw.normal(index + np.linspace(0, 1, 10)))
    return frame[np.random.default_rng(2).random(len(frame)) > 0.1].reset_index(drop=True)


def dynamic_data(entities: int) -> pd.DataFrame:
    """x1 is exogenous and x2 responds to the last error."""
    generator = np.random.default_rng(1)
    x1, x2, errors = generator.standard_normal((3, entities, 30))
    x2[:, 1:] += 0.3 * errors[:, :-1]
    y = generator.standard_normal((entities, 1)) + 0.5 * x1 - 0.5 * x2 + errors
    for period in range(1, 30):
        y[:, period] += 0.5 * y[:, period - 1]
    return _frame({"y": y[:, 20:], "x1": x1[:, 20:], "x2": x2[:, 20:]})


@dataclass(frozen=True)
class Workload:
    """`wanted` is the target ratio of times. `tolerance` is None where the peer is a baseline."""

    data: Callable[[int], pd.DataFrame]
    entities: int
    spec: dict[str, Any]
    peer: str
    wanted: float
    tolerance: float | None = 1e-6


def _spec(method: str, **options: Any) -> dict[str, Any]:
    return {"method": method, "formula": FORMULA, **options}


WORKLOADS = {
    "conditional_logit": Workload(logit_data, 20_000, _spec("conditional_ml"), "clogit", 15),
    "qe2": Workload(logit_data, 20_000, _spec("quadratic_exponential"), "clogit", 4, None),
    "pcml": Workload(logit_data, 20_000, _spec("dynamic_logit_pcml"), "clogit", 2.5, None),
    "twoway_within": Workload(
        linear_data, 110_000, _spec("within", effects="twoway", vcov="cluster"), "feols", 3
    ),
    # The two estimate the variance components of an unbalanced panel in different ways.
    "random_effects": Workload(
        linear_data, 110_000, _spec("random_effects"), "RandomEffects", 8, 1e-4
    ),
    "system_gmm": Workload(
        dynamic_data,
        5_000,
        _spec("system_gmm", formula="y ~ lag(y, 1) + x1 + x2", predetermined=["x2"]),
        "dpanel",
        5,
    ),
    # gretl's quadrature is not adaptive.
    "random_probit": Workload(
        probit_data, 5_000, _spec("discrete_random_effects", family="probit"), "probit", 5, 1e-4
    ),
    "twoway_poisson": Workload(
        count_data, 100_000, _spec("poisson", effects="twoway"), "fepois", 2
    ),
}
