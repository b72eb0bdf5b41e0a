"""Rejection rates against the distance from the null, in small panels."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

from panelkit.reporting.blocks import Block, Paragraph, Picture
from panelkit.reporting.canvas import (
    COLOURS,
    DASHES,
    GREY,
    MARKERS,
    canvas,
    fitted,
    panels,
    picture,
)
from panelkit.reporting.grid import Grid, Record, described, split_by
from panelkit.reporting.numbers import format_share, known
from panelkit.reporting.scope import Scope, even_batches

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LINES = 6
MOST_PANELS = 12
MOST_FIGURES = 12


def power_pictures(scope: Scope, name: str, grid: Grid) -> list[Block]:
    records = [record for record in grid.tests if known(record.get("rejection_rate"))]
    if not records or grid.departure is None or isinstance(records[0][grid.departure], str):
        return []
    line_keys = _line_keys(grid, records)
    rest = [key for key in ("name", *grid.others) if key not in line_keys]
    rest = [key for key in rest if len(split_by(records, [key])) > 1]
    # The leading settings choose the figure, until the others fit its panels.
    outer = next(
        count
        for count in range(len(rest) + 1)
        if len(split_by(records, rest[count:])) <= MOST_PANELS or count == len(rest) - 1
    )
    plans = [
        (values, batch)
        for values, shown in split_by(records, rest[:outer]).items()
        for batch in even_batches(list(split_by(shown, rest[outer:]).items()), MOST_PANELS)
    ]
    blocks: list[Block] = []
    for values, batch in plans[:MOST_FIGURES]:
        titled = {_caption(scope, rest[outer:], cell): group for cell, group in batch}
        file_name = scope.figure_names.new(name, "power", *values)
        setting = _caption(scope, rest[:outer], values)
        blocks.append(_picture(scope, file_name, setting, grid, titled, line_keys))
    if len(plans) > MOST_FIGURES:
        blocks.append(Paragraph("The other cells are only in the tables."))
    return blocks


def _line_keys(grid: Grid, records: Sequence[Record]) -> list[str]:
    """Tests are compared within a panel; a lone test's lines are the longest setting that fits."""
    if 1 < len(split_by(records, ["name"])) <= MOST_LINES:
        return ["name"]
    fitting = [key for key in grid.others if len(grid.levels[key]) <= MOST_LINES]
    numeric = [key for key in fitting if not isinstance(records[0][key], str)]
    return [max(numeric or fitting, key=lambda key: len(grid.levels[key]))] if fitting else []


def _caption(scope: Scope, keys: Sequence[str], values: Sequence[str]) -> str:
    return ", ".join(
        scope.name_label(value) if key == "name" else described([key], [value])
        for key, value in zip(keys, values, strict=True)
    )


def _picture(
    scope: Scope,
    name: str,
    setting: str,
    grid: Grid,
    cells: dict[str, list[Record]],
    line_keys: Sequence[str],
) -> Picture:
    lines = list(split_by(grid.tests, line_keys))
    across = 2 if len(cells) in (2, 4) else 4 if len(cells) == 8 else min(len(cells), 3)
    height = 0.6 + -(-len(cells) // across) * {1: 2.4, 2: 1.9}.get(across, 1.55)
    with canvas(height) as figure:
        every = panels(figure, len(cells), across, sharex=True, sharey=True)
        handles = {}
        for axes, (title, records) in zip(every, cells.items(), strict=True):
            axes.set_title(fitted(title, 90 // across), loc="left", fontsize=9)
            axes.axhline(grid.result.level, color=GREY, linewidth=0.7, linestyle=":")
            axes.set(ylim=(-0.03, 1.03), yticks=[0, 0.25, 0.5, 0.75, 1])
            for line, points in split_by(records, line_keys).items():
                _draw_line(axes, points, grid.departure or "", lines.index(line))
                handles[fitted(_caption(scope, line_keys, line))] = axes.lines[-1]
        if len(lines) > 1:
            labels = [label.lstrip("_") for label in handles]
            figure.legend(
                handles.values(),
                labels,
                loc="outside upper center",
                ncols=len(lines) if len(lines) <= 4 else 3,
            )
        figure.supxlabel(fitted(grid.departure))
        figure.supylabel("Rejection rate")
        note = (
            f"The dotted line is the nominal level, {format_share(grid.result.level)}. "
            "Bars reach two Monte Carlo standard errors to each side."
        )
        return picture(figure, name, f"Power curves{setting and ': '}{setting}", note)


def _draw_line(axes: Axes, points: Sequence[Record], departure: str, index: int) -> None:
    points = sorted(points, key=lambda point: point[departure])
    x, rates = ([point[key] for point in points] for key in (departure, "rejection_rate"))
    margins = [2 * (point.get("rejection_rate_se") or 0) for point in points]
    lower = [rate - margin for rate, margin in zip(rates, margins, strict=True)]
    upper = [rate + margin for rate, margin in zip(rates, margins, strict=True)]
    colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
    axes.vlines(x, lower, upper, color=colour, linewidth=0.7)
    axes.plot(x, rates, color=colour, linestyle=dashes, marker=MARKERS[index], markersize=3.2)
