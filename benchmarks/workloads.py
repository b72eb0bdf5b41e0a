"""What is timed: seeded data, panelkit's spec, and the peers that do the same."""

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


def movers_data(entities: int) -> pd.DataFrame:
    """Ten workers to a firm. One in ten moves, once and not far, so firms are barely connected."""
    frame, generator = _static(entities, 8, np.random.Generator.normal), np.random.default_rng(2)
    firms, shape = entities // 10, (entities, 1)
    distance = generator.integers(1, 20, shape) * (generator.random(shape) < 0.1)
    has_moved = np.arange(8) >= generator.integers(1, 8, shape)
    firm = ((generator.integers(firms, size=shape) + distance * has_moved) % firms).ravel()
    return frame.assign(firm=firm, y=frame["y"] + generator.standard_normal(firms)[firm])


def _as_counts(frame: pd.DataFrame, scale: float) -> pd.DataFrame:
    return frame.assign(y=np.random.default_rng(3).poisson(np.exp(1 + scale * frame["y"])))


def movers_counts(entities: int) -> pd.DataFrame:
    return _as_counts(movers_data(entities), 0.3)


def gravity_data(entities: int) -> pd.DataFrame:
    """An entity is a pair of countries."""
    frame = _as_counts(_static(entities, 20, np.random.Generator.normal), 0.5)
    origin, destination = divmod(frame["id"] - 1, round(entities**0.5))
    return frame.assign(origin=origin, destination=destination)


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
    """`peers` gives the ratio of times that is wanted against each, if any.

    `tolerance` is None where the peer is only a baseline. `effects` are in fixest's spelling.
    """

    data: Callable[[int], pd.DataFrame]
    entities: int
    spec: dict[str, Any]
    peers: dict[str, float | None]
    tolerance: float | None = 1e-6
    effects: str = "id + t"


def _spec(method: str, **options: Any) -> dict[str, Any]:
    return {"method": method, "formula": FORMULA, **options}


_TWOWAY = {"effects": "twoway", "vcov": "cluster"}
WORKLOADS = {
    "conditional_logit": Workload(logit_data, 20_000, _spec("conditional_ml"), {"clogit": 15}),
    "qe2": Workload(logit_data, 20_000, _spec("quadratic_exponential"), {"clogit": 4}, None),
    "pcml": Workload(logit_data, 20_000, _spec("dynamic_logit_pcml"), {"clogit": 2.5}, None),
    "twoway_within": Workload(
        linear_data, 110_000, _spec("within", **_TWOWAY), {"feols": 4, "fixest::feols": 4}
    ),
    # They estimate the variance components of an unbalanced panel in different ways.
    "random_effects": Workload(
        linear_data, 110_000, _spec("random_effects"), {"RandomEffects": 8, "plm": None}, 1e-4
    ),
    "system_gmm": Workload(
        dynamic_data,
        5_000,
        _spec("system_gmm", formula="y ~ lag(y, 1) + x1 + x2", predetermined=["x2"]),
        {"dpanel": 5},
    ),
    # gretl's quadrature is not adaptive.
    "random_probit": Workload(
        probit_data, 5_000, _spec("discrete_random_effects", family="probit"), {"probit": 5}, 1e-4
    ),
    "twoway_poisson": Workload(
        count_data, 100_000, _spec("poisson", **_TWOWAY), {"fepois": 2, "fixest::fepois": None}
    ),
    # The peers' iterations stop early where firms are barely connected.
    "movers": Workload(
        movers_data,
        30_000,
        _spec("within", **_TWOWAY, absorb=["firm"]),
        {"feols with LSMR": 2, "fixest::feols": 2},
        1e-4,
        "id + t + firm",
    ),
    "movers_poisson": Workload(
        movers_counts,
        10_000,
        _spec("poisson", **_TWOWAY, absorb=["firm"]),
        {"fepois with LSMR": None, "fixest::fepois": 10},
        1e-4,
        "id + t + firm",
    ),
    "gravity": Workload(
        gravity_data,
        22_500,
        _spec("poisson", effects="entity", absorb=[["origin", "t"], ["destination", "t"]]),
        {"fepois": 2, "fixest::fepois": 2},
        effects="id + origin^t + destination^t",
    ),
    "trends": Workload(
        linear_data,
        100_000,
        _spec("within", **_TWOWAY, absorb=[{"by": "id", "slopes": ["t"]}]),
        {"fixest::feols": 2},
        effects="id[t] + t",
    ),
}
