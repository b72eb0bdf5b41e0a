"""The shape of a panel: balance, gaps, missing values, and variation within and between."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from panelkit.data.panel import Layout, Panel
from panelkit.errors import counted
from panelkit.numerics.arrays import Floats, Integers
from panelkit.reporting.blocks import Cell, Column, Row, Table, words
from panelkit.reporting.labels import term_label
from panelkit.reporting.numbers import format_rounded, shared_decimals

VARIATION_HEADINGS = (
    "Variable",
    "Missing",
    "Mean",
    "Overall SD",
    "Between SD",
    "Within SD",
    "Minimum",
    "Maximum",
)


@dataclass(frozen=True)
class Variation:
    """One column, as Stata's xtsum defines the deviations. A text column has only `levels`."""

    column: str
    missing: int
    mean: float = math.nan
    overall: float = math.nan
    between: float = math.nan
    within: float = math.nan
    minimum: float = math.nan
    maximum: float = math.nan
    levels: int | None = None

    def texts(self, digits: int = 3) -> list[str]:
        """The figures under `VARIATION_HEADINGS`, after the first."""
        if self.levels is not None:
            return [f"{self.missing:,}", counted(self.levels, "level"), *[""] * 5]
        values = (self.mean, self.overall, self.between, self.within, self.minimum, self.maximum)
        decimals = shared_decimals([(self.mean, self.overall)], digits)
        return [f"{self.missing:,}", *(format_rounded(value, decimals) for value in values)]


def shape_facts(panel: Panel) -> dict[str, str]:
    layout = Layout(panel)
    if not layout.has_time:
        entities = f"{panel.n_entities:,} ({', '.join(layout.entity_columns)})"
        return {"Rows": f"{panel.n_obs:,}"} | ({"Entities": entities} if layout.has_entity else {})
    present = np.unique(layout.periods)
    first, last = (layout.calendar.label(period) for period in present[[0, -1]])
    sizes = np.bincount(layout.entities)
    cells = panel.n_entities * len(present)
    balance = "balanced"
    if panel.n_obs < cells:
        filled = math.floor(1000 * panel.n_obs / cells) / 10
        balance = f"unbalanced: {filled:g}% of entity-periods are present"
    spread = f"{sizes.min():,} to {sizes.max():,}, mean {sizes.mean():.1f}"
    return {
        "Rows": f"{panel.n_obs:,}",
        "Entities": f"{panel.n_entities:,} ({panel.entity})",
        "Periods": f"{len(present):,} ({panel.time}, {first} to {last})",
        "Balance": balance,
        "Periods per entity": f"{sizes[0]:,}" if sizes.min() == sizes.max() else spread,
        "Gaps": _gaps(layout),
    }


def is_complete(panel: Panel) -> bool:
    """Whether every entity has every period from the first to the last."""
    layout = Layout(panel)
    if not (layout.has_time and layout.has_entity):
        return True
    return panel.n_obs == panel.n_entities * (int(np.ptp(layout.periods)) + 1)


def _gaps(layout: Layout) -> str:
    steps = np.diff(layout.periods)
    gaps = (np.diff(layout.entities) == 0) & (steps > 1)
    if not gaps.any():
        return "none"
    entities = counted(len(np.unique(layout.entities[1:][gaps])), "entity", "entities")
    skipped = counted(int((steps[gaps] - 1).sum()), "period")
    return f"{counted(int(gaps.sum()), 'gap')} in {entities}, {skipped} in all"


def variations(panel: Panel, columns: Sequence[str] = ()) -> list[Variation]:
    """Of `columns`, or else of every column but the keys."""
    layout = Layout(panel)
    others = [name for name in panel.columns if name not in layout.key_columns]
    chosen = [name for name in dict.fromkeys(columns) if name in others] or others
    return [_variation(name, layout.column(name), layout.entities) for name in chosen]


def _variation(name: str, column: pd.Series, entities: Integers) -> Variation:
    if not pd.api.types.is_numeric_dtype(column):
        return Variation(name, int(column.isna().sum()), levels=column.nunique())
    return variation(name, column.to_numpy(dtype=float, na_value=np.nan), entities)


def variation(name: str, values: Floats, entities: Integers) -> Variation:
    present = np.isfinite(values)
    missing = int((~present).sum())
    if not present.any():
        return Variation(name, missing)
    values, entities = values[present], entities[present]
    starts = np.flatnonzero(np.diff(entities, prepend=-1))
    sizes = np.diff(starts, append=len(values))
    with np.errstate(all="ignore"):
        # Measured from each entity's first value, a constant has exactly no within variation.
        changes = values - np.repeat(values[starts], sizes)
        mean_changes = np.add.reduceat(changes, starts) / sizes
        return Variation(
            name,
            missing,
            mean=float(values.mean()),
            overall=_deviation(values),
            between=_deviation(values[starts] + mean_changes, float(np.abs(values).max())),
            within=_deviation(changes - np.repeat(mean_changes, sizes)),
            minimum=float(values.min()),
            maximum=float(values.max()),
        )


def _deviation(values: Floats, scale: float = 0.0) -> float:
    """The standard deviation; rounding error on numbers of size `scale` counts as none."""
    if len(values) < 2:
        return math.nan
    deviation = float((values - values[0]).std(ddof=1))
    return 0.0 if deviation < 1e-14 * scale else deviation


def constancy_notes(found: Sequence[Variation]) -> list[str]:
    """Which columns the entity effects would absorb."""
    fixed = [one.column for one in found if one.within == 0 and one.overall > 0]
    constant = [one.column for one in found if one.overall == 0]
    kinds = {"Constant within every entity": fixed, "The same in every row": constant}
    return [f"{kind}: {', '.join(names)}." for kind, names in kinds.items() if names]


def variation_table(
    panel: Panel, columns: Sequence[str], labels: Mapping[str, str], digits: int
) -> Table:
    found = variations(panel, columns)
    rows = [
        Row([words(term_label(one.column, labels)), *map(Cell, one.texts(digits))]) for one in found
    ]
    notes = [
        "Between is the standard deviation of the entities' means, and within that of the "
        "deviations from them.",
        *(constancy_notes(found) if panel.n_entities < panel.n_obs else []),
    ]
    headings = [Column(heading) for heading in VARIATION_HEADINGS]
    return Table("variables", "Variation between and within entities", headings, rows, notes)


def describe_text(panel: Panel) -> str:
    """The panel's structure for a terminal."""
    facts = shape_facts(panel)
    width = max(map(len, facts))
    lines = [f"{name:<{width}}  {text}" for name, text in facts.items()]
    found = variations(panel)
    if found:
        lines += [
            "",
            *_aligned([VARIATION_HEADINGS, *([one.column, *one.texts()] for one in found)]),
        ]
    constant = constancy_notes(found) if panel.n_entities < panel.n_obs else []
    if notes := [*constant, *panel.notes]:
        lines += ["", *notes]
    return "\n".join(lines)


def _aligned(rows: Sequence[Sequence[str]]) -> list[str]:
    first, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [
        "  ".join([name.ljust(first), *map(str.rjust, texts, widths)]).rstrip()
        for name, *texts in rows
    ]
