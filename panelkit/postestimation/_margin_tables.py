"""Averages arranged as a result: a part for each setting, and figures over the settings."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from panelkit.data.panel import Panel
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates
from panelkit.inference.parameters import NamedParameters, Parameters, spread_of
from panelkit.numerics.arrays import Floats
from panelkit.postestimation._derived import derived, lacking_errors
from panelkit.responses.averages import Average, QuantityName
from panelkit.results import ModelResult

# Beyond this many numbers only the parts are kept, as the joint covariance would fill megabytes.
_MOST_JOINT = 500
_MOST_FIGURES = _MOST_SERIES = 12
_TITLES = {
    "slope": "Average marginal effects",
    "elasticity": "Average elasticities",
    "prediction": "Average predictions",
}


@dataclass(frozen=True)
class Cell:
    """One number: the entry `place` of `average`.

    `setting` has a value for each variable of `at` and `by`. `level` names the outcome's level or
    the equation, if there are several.
    """

    setting: tuple[str, ...]
    level: str
    average: Average
    place: tuple[int, int]
    parameters: Parameters

    def part(self, names: Sequence[str], skipped: int = 0) -> str:
        pairs = [f"{name}={value}" for name, value in zip(names, self.setting, strict=True)]
        return ",".join(filter(None, [*pairs[skipped:], self.level]))


def margins_result(
    panel: Panel, model: ModelResult, cells: list[Cell], quantity: QuantityName, names: list[str]
) -> ModelResult:
    """`names` are those of the variables of `at` and `by`."""
    by_part: dict[str, list[Cell]] = defaultdict(list)
    for cell in cells:
        by_part[cell.part(names)].append(cell)
    joint = {
        f"{part}.{cell.average.term}" if part else cell.average.term: cell
        for part, own in by_part.items()
        for cell in own
        if not part or len(cells) <= _MOST_JOINT
    }
    parameters, jacobian = _jacobian(model, list(joint.values()) or cells[:_MOST_JOINT])
    result = derived(
        panel,
        model,
        list(joint),
        *_numbers(model, list(joint.values())),
        title=_TITLES[quantity],
        warnings=[] if jacobian is None else list(_lacking(parameters, jacobian)),
    )
    parts = {name: _part(model, name, own) for name, own in by_part.items() if name}
    figures = list(_figures(model, cells, parts, quantity, names))[:_MOST_FIGURES] if names else []
    return replace(result, parts=parts, figures=figures)


def _lacking(parameters: Parameters, jacobian: Floats) -> Iterator[str]:
    """Row by row, since it is no fault that the equations of separate fits share no covariance."""
    for row in np.unique(jacobian != 0, axis=0):
        yield from lacking_errors(parameters, row[None].astype(np.float64))


def _jacobian(model: ModelResult, cells: Sequence[Cell]) -> tuple[Parameters, Floats | None]:
    equations = {id(cell.parameters): cell.parameters for cell in cells}.values()
    names = dict.fromkeys(name for one in equations for name in one.names)
    parameters = (
        next(iter(equations)) if len(equations) == 1 else NamedParameters(model).take([*names])
    )
    jacobian = np.zeros((len(cells), len(names)))
    for row, cell in zip(jacobian, cells, strict=True):
        if cell.average.gradient is None:
            return parameters, None
        row[[parameters.places[name] for name in cell.parameters.names]] = cell.average.gradient[
            cell.place
        ]
    return parameters, jacobian


def _numbers(
    model: ModelResult, cells: Sequence[Cell]
) -> tuple[Floats, Floats | None, Floats | None]:
    """The values, and their covariance or their bootstrap draws."""
    values = np.array([cell.average.values[cell.place] for cell in cells])
    drawn = [cell.average.draws[cell.place] for cell in cells if cell.average.draws is not None]
    if cells and len(drawn) == len(cells):
        return values, None, np.column_stack(drawn)
    parameters, jacobian = _jacobian(model, cells)
    return values, None if jacobian is None or not cells else parameters.delta(jacobian), None


def _part(model: ModelResult, name: str, cells: Sequence[Cell]) -> ModelResult:
    values, covariance, draws = _numbers(model, cells)
    fields: dict[str, Any] = {"title": name.replace(",", ", ").replace("=", " = ")}
    if draws is not None:
        draws = draws[np.isfinite(draws).all(axis=1)]
        covariance, fields["draws"] = spread_of(draws), draws.tolist()
    terms = [cell.average.term for cell in cells]
    return estimates(terms, values, covariance, t_df=model.t_df, **fields)


def _figures(
    model: ModelResult,
    cells: Sequence[Cell],
    parts: dict[str, ModelResult],
    quantity: QuantityName,
    names: Sequence[str],
) -> Iterator[Figure]:
    """For each term, a line over the first variable that has several values."""
    counts = [len({cell.setting[place] for cell in cells}) for place in range(len(names))]
    axis = next((place for place, count in enumerate(counts) if count > 1), None)
    if axis is None:
        return
    limits = {name: part.intervals() for name, part in parts.items()}
    lines: dict[str, dict[str, list[tuple[Any, ...]]]] = defaultdict(lambda: defaultdict(list))
    for cell in cells:
        part, term = cell.part(names), cell.average.term
        point = (cell.setting[axis], parts[part].estimate[term], *limits[part][term])
        lines[term][cell.part(names, axis + 1)].append(point)
    for term, own in lines.items():
        series = [_series(label or term, points) for label, points in own.items()]
        words = {
            "slope": f"Marginal effect of {term} on {model.outcome or 'the outcome'}",
            "elasticity": f"Elasticity of {model.outcome or 'the outcome'} to {term}",
            "prediction": f"Mean of {model.outcome or 'the outcome'}",
        }[quantity]
        if len(series) <= _MOST_SERIES:
            yield Figure(
                f"{words}, by {names[axis]}",
                names[axis],
                words,
                series,
                horizontal=None if quantity == "prediction" else 0.0,
                note="With 95% confidence intervals." * any(any(one.lower) for one in series),
            )


def _series(label: str, points: list[tuple[Any, ...]]) -> Series:
    """A line over numbers, and points over labels or a pair of values."""
    is_line = False
    with suppress(ValueError):
        if len(points) > 2:
            points, is_line = sorted((float(x), *rest) for x, *rest in points), True
    x, y, lower, upper = zip(*points, strict=True)
    band: dict[str, Any] = {"lower": lower, "upper": upper} if np.isfinite(lower).any() else {}
    return Series(label, x, y, style="line" if is_line else "points", **band)
