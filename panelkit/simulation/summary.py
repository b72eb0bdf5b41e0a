"""From replications to one row for each cell and test, or cell and model term."""

import math
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from panelkit.plain import plain
from panelkit.simulation.designs import DESIGNS, Fitted
from panelkit.simulation.experiment import Experiment
from panelkit.simulation.replication import Origin, Record, replicate
from panelkit.summaries import SimulationResult


def simulate(
    experiment: Experiment, origins: Mapping[str, Origin] | None = None
) -> SimulationResult:
    """Run every replication in this process. `origins` are by the name of a study's model."""
    numbers, known = range(experiment.spec.replications), origins or {}
    by_cell = (
        replicate(
            experiment, cell, numbers, known[cell.model] if isinstance(cell, Fitted) else None
        )
        for cell in experiment.cells
    )
    return summarize(experiment, by_cell)


def summarize(experiment: Experiment, by_cell: Iterable[Sequence[Record]]) -> SimulationResult:
    """`by_cell` holds each cell's records, in the order of their numbers."""
    spec, columns = experiment.spec, experiment.grid_columns
    entries = {**experiment.models, **experiment.tests}
    rows: list[dict[str, Any]] = []
    causes = {name: Counter[str]() for name in entries}
    for cell, records in zip(experiment.cells, by_cell, strict=True):
        values = {column: cell.value(column) for column in columns}
        for name in entries:
            outcomes = [record[name] for record in records]
            causes[name].update(one for one in outcomes if isinstance(one, str))
            for term, table in _term_tables(outcomes):
                figures = _figures(table, len(records), spec.level)
                rows.append(plain({**values, "name": name, "term": term or None, **figures}))
    design = DESIGNS[spec.design]
    departure, null_value = experiment.departure or (None, None)
    cited = [source for entry in entries.values() for source in entry.job.method.references]
    return SimulationResult(
        rows=rows,
        design=spec.design,
        description=design.summary,
        grid=columns,
        level=spec.level,
        seed=spec.seed,
        departure=departure,
        null_value=null_value,
        warnings=list(_failure_warnings(rows, causes)),
        references=list(dict.fromkeys([*design.references, *cited])),
    )


def _term_tables(outcomes: Sequence[str | dict[str, list[Any]]]) -> Iterator[tuple[str, Any]]:
    """For each term, the usable replications as rows of value, p-value, coverage and truth."""
    found = [one for one in outcomes if isinstance(one, dict)]
    for term in dict.fromkeys(term for one in found for term in one) or [""]:
        table = np.array([one[term] for one in found if term in one], dtype=float).reshape(-1, 4)
        usable = ~np.isnan(table[:, 0])
        if not np.isnan(table[:, 1]).all():  # a method that has p-values failed where it gave none
            usable &= ~np.isnan(table[:, 1])
        yield term, table[usable]


def _figures(table: Any, total: int, level: float) -> dict[str, Any]:
    count = len(table)
    values, p_values, covered, truths = table.T if count else np.full((4, 1), np.nan)
    spread = values.std(ddof=1) if count > 1 else math.nan
    rate = math.nan if np.isnan(p_values).any() else np.mean(p_values < level)
    errors = values - truths
    return {
        "replications": total,
        "failures": total - count,
        "mean": values.mean(),
        "mean_se": spread / math.sqrt(max(count, 1)),
        "sd": spread,
        "rejection_rate": rate,
        "rejection_rate_se": math.sqrt(rate * (1 - rate) / max(count, 1)),
        "truth": truths[0],
        "bias": errors.mean(),
        "rmse": math.sqrt(np.mean(errors**2)),
        "coverage": covered.mean(),
    }


def _failure_warnings(
    rows: Sequence[dict[str, Any]], causes: dict[str, Counter[str]]
) -> Iterator[str]:
    for name, counts in causes.items():
        own = [row for row in rows if row["name"] == name]
        worst = max(own, key=lambda row: row["failures"])
        if worst["failures"]:
            cause = counts.most_common(1)[0][0] if counts else "It gave no value or no p-value."
            yield (
                f"'{name}' failed in up to {worst['failures']:,} of a cell's "
                f"{worst['replications']:,} replications; its figures rest on the others. "
                f"The commonest cause: {cause}"
            )
