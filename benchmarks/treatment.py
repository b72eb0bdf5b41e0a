"""Staggered adoption on 100,000 entities over 10 periods, beside the packages that have it."""

import contextlib
import io
import time
import warnings
from collections.abc import Callable, Iterator
from importlib import import_module
from importlib.util import find_spec
from statistics import median

import numpy as np
import pandas as pd

import panelkit

HEADER = "estimator | panelkit | peer | its time | ratio | wanted | estimates differ by"
ENTITIES, PERIODS, WANTED = 100_000, 10, 3
_REPEATS = 3
# A peer this slow is timed by its first call alone.
_SLOW = 5.0
_COVARIATES = ["x1", "x2"]
_KEYS = {"outcome": "y", "unit": "id", "time": "t", "first_treat": "adopted"}
# A fit computes its standard error too, and returns the average effect.
Fit = Callable[[pd.DataFrame], float]


def staggered_frame(entities: int = ENTITIES) -> pd.DataFrame:
    """Four cohorts and the never treated. The covariates drive both adoption and trends."""
    generator, periods = np.random.default_rng(1), np.arange(1, PERIODS + 1)
    level, trait, luck = generator.normal(size=(3, entities, 1))
    x1, x2, noise = generator.normal(size=(3, entities, PERIODS))
    adopted = np.array([0, 9, 7, 5, 3])[np.digitize(trait / 2 + luck, [-0.5, 0, 0.5, 1])]
    treated = (adopted > 0) & (periods >= adopted)
    x1 = trait + x1 / 2
    y = level + periods + x1 + x2 / 2 + treated * (1 + (periods - adopted) / 4) + noise
    columns = {"id": np.arange(entities)[:, None], "t": periods, "y": y, "x1": x1, "x2": x2}
    columns |= {"adopted": adopted, "treated": treated}
    return pd.DataFrame(
        {key: np.broadcast_to(one, y.shape).ravel() for key, one in columns.items()}
    )


def _ours(estimator: str) -> Fit:
    def fit(frame: pd.DataFrame) -> float:
        return panelkit.fit(
            panelkit.Panel(frame, entity="id", time="t"),
            method="difference_in_differences",
            formula="y ~ x1 + x2",
            adoption="adopted",
            estimator=estimator,
        ).estimate["att"]

    return fit


def _diff_diff(estimator: str) -> Fit:
    def fit(frame: pd.DataFrame) -> float:
        model = getattr(import_module("diff_diff"), estimator)()
        return float(model.fit(frame, covariates=_COVARIATES, **_KEYS).overall_att)

    return fit


def _csdid(frame: pd.DataFrame) -> float:
    model = import_module("csdid.att_gt").ATTgt(
        "y", "t", "id", "adopted", frame, control_group="nevertreated", xformla="y ~ x1 + x2"
    )
    average = model.fit(est_method="dr", bstrap=False).aggte("simple", bstrap=False)
    return float(np.ravel(average.atte["overall_att"])[0])


def _did2s(frame: pd.DataFrame) -> float:
    """Gardner's two stages give the same estimate as imputation."""
    did2s = import_module("pyfixest").did2s
    return float(
        did2s(frame, "y", "~ x1 + x2 | id + t", "~ treated", "treated", "id").coef().iloc[0]
    )


PEERS: dict[str, dict[str, Fit]] = {
    "by_cohort": {"diff_diff": _diff_diff("CallawaySantAnna"), "csdid": _csdid},
    "imputation": {"diff_diff": _diff_diff("ImputationDiD"), "pyfixest": _did2s},
}


def _timed(fit: Fit, frame: pd.DataFrame) -> tuple[float, float]:
    """The median time after a first call on a few rows, and the estimate."""
    seconds: list[float] = []
    with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
        fit(frame.head(1000 * PERIODS).copy())
        while len(seconds) < _REPEATS and sum(seconds) < _SLOW:
            copy, start = frame.copy(), time.perf_counter()
            estimate = fit(copy)
            seconds.append(time.perf_counter() - start)
    return median(seconds), estimate


def treatment_rows() -> Iterator[list[str]]:
    frame = staggered_frame()
    for estimator, peers in PEERS.items():
        seconds, estimate = _timed(_ours(estimator), frame)
        for package, fit in peers.items():
            own = [f"`{estimator}`, 2 covariates", f"{seconds:.2f} s", package.replace("_", "-")]
            if find_spec(package) is None:
                yield [*own, "not installed", "", f"{WANTED}x", ""]
                continue
            try:
                theirs, other = _timed(fit, frame)
            except MemoryError:
                yield [*own, "out of memory", "", f"{WANTED}x", ""]
                continue
            ratio, gap = f"**{theirs / seconds:.1f}x**", f"{abs(estimate / other - 1):.0e}"
            yield [*own, f"{theirs:.2f} s", ratio, f"{WANTED}x", gap]
