"""An entry under `simulations`, validated: its cells and its jobs."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, Self

from pydantic import Field, model_validator

from panelkit.errors import suggestion
from panelkit.methods.entries import Entry, parse_entries
from panelkit.sample.options import DEFAULT_SEED, Seed
from panelkit.simulation.designs import DESIGNS, Cell, Design, Fitted
from panelkit.spec import Context, Fault, InvalidSpec, Location, Spec

MAX_CELLS = 10_000
MAX_CHUNKS = 50_000
MAX_ROWS = 50_000_000
COLUMNS = ("id", "t", "y", "x")
# A chunk draws about this many rows, so that starting its job costs little beside the work.
_CHUNK_ROWS = 40_000_000
# The size of a study's own panel is not known when the jobs are planned.
_FITTED_CHUNK = 500


class SimulationSpec(Spec):
    """A Monte Carlo experiment."""

    design: str
    """The process that draws each panel."""
    grid: dict[str, Any] | list[dict[str, Any]]
    """The design's parameters; lists are crossed into cells. Several grids give all their cells."""
    replications: int = Field(1000, ge=1, le=10_000_000)
    """How many panels to draw in each cell."""
    seed: Seed = DEFAULT_SEED
    level: float = Field(0.05, gt=0, lt=1)
    """The level of the tests; intervals have one minus it."""
    chunk_size: int | None = Field(None, ge=1)
    """The replications in one job: by default up to 1,000. It never changes a result."""
    models: dict[str, Any] = {}
    """Models to fit to each panel."""
    tests: dict[str, Any] = {}
    """Tests to run on each panel."""

    @model_validator(mode="after")
    def _is_runnable(self) -> Self:
        if self.design not in DESIGNS:
            message = f"Unknown design '{self.design}'. {suggestion(self.design, DESIGNS)}"
            raise Fault(message, "design")
        if not self.models and not self.tests:
            raise Fault("A simulation needs `models` or `tests`. Add one.")
        return self

    @property
    def grids(self) -> list[dict[str, list[Any]]]:
        grids = self.grid if isinstance(self.grid, list) else [self.grid]
        return [
            {key: value if isinstance(value, list) else [value] for key, value in grid.items()}
            for grid in grids
        ]


@dataclass(frozen=True)
class Experiment:
    spec: SimulationSpec
    cells: list[Cell]
    models: dict[str, Entry]
    tests: dict[str, Entry]
    folder: Path

    @classmethod
    def parse(
        cls,
        written: Any,
        folder: Path = Path(),
        sources: Mapping[str, Collection[str]] | None = None,
    ) -> Experiment:
        """`sources` has the study's models, each with the columns of its panel."""
        spec = SimulationSpec.parse(written)
        cells = _cells(spec)
        context = Context(folder, _columns(cells, sources or {}))
        models, tests = parse_entries(spec.models, spec.tests, context)
        for name in (name for name, entry in models.items() if entry.job.calibrate):
            message = "The simulation itself gives a model's bias and coverage. Remove the key."
            raise InvalidSpec([(("models", name, "calibrate"), message)])
        experiment = cls(spec, cells, models, tests, folder)
        if sum(len(experiment.chunk_starts(cell)) for cell in experiment.cells) > MAX_CHUNKS:
            message = f"This is over the limit of {MAX_CHUNKS:,} jobs. Raise `chunk_size`."
            raise InvalidSpec([(("replications",), message)])
        return experiment

    @property
    def grid_columns(self) -> list[str]:
        return list(dict.fromkeys(key for grid in self.spec.grids for key in grid))

    @property
    def departure(self) -> tuple[str, float] | None:
        """The column that measures the distance from the null, and its value under the null."""
        first, columns = self.cells[0], self.grid_columns
        if not isinstance(first, Fitted):
            return first.null if first.null and first.null[0] in columns else None
        varied = [
            key
            for key in dict.fromkeys(["gamma", "rho", *columns])
            if key != "model" and len(found := {cell.value(key) for cell in self.cells}) > 1
            if None not in found
        ]
        return (varied[0], float(varied[0] == "rho")) if varied else None

    @property
    def files(self) -> list[Path]:
        return [file for entry in {**self.models, **self.tests}.values() for file in entry.files]

    def chunk_starts(self, cell: Cell) -> range:
        usual = _CHUNK_ROWS // math.prod(cell.shape) if isinstance(cell, Design) else _FITTED_CHUNK
        size = self.spec.chunk_size or min(1000, max(10, usual))
        return range(0, self.spec.replications, size)

    def chunks(self, cell: Cell) -> Iterator[range]:
        starts = self.chunk_starts(cell)
        return (range(start, min(start + starts.step, starts.stop)) for start in starts)


def _columns(cells: list[Cell], sources: Mapping[str, Collection[str]]) -> Collection[str]:
    """Those that every drawn panel has."""
    names = list(dict.fromkeys(cell.model for cell in cells if isinstance(cell, Fitted)))
    for name in (name for name in names if name not in sources):
        message = f"The study has no model '{name}' to draw from. {suggestion(name, sources)}"
        raise InvalidSpec([(("grid", "model"), message)])
    if not names:
        return COLUMNS
    return [one for one in sources[names[0]] if all(one in sources[name] for name in names)]


def _cells(spec: SimulationSpec) -> list[Cell]:
    counts = [math.prod(map(len, grid.values())) for grid in spec.grids]
    if not 0 < sum(counts) <= MAX_CELLS or 0 in counts:
        message = f"A grid has from 1 to the limit of {MAX_CELLS:,} cells, not {sum(counts):,}."
        raise InvalidSpec([(("grid",), f"{message} Change its lists.")])
    cells: dict[Cell, None] = {}
    for index, grid in enumerate(spec.grids):
        place: Location = ("grid", index) if isinstance(spec.grid, list) else ("grid",)
        for values in product(*grid.values()):
            cells[_cell(spec.design, dict(zip(grid, values, strict=True)), place)] = None
    return list(cells)


def _cell(design: str, values: Mapping[str, Any], place: Location) -> Cell:
    try:
        cell = DESIGNS[design].of(values)
    except InvalidSpec as error:
        raise error.under(*place) from None
    if isinstance(cell, Design) and math.prod(cell.shape) > MAX_ROWS:
        message = f"A panel of this size is over the limit of {MAX_ROWS:,} rows. Make it smaller."
        raise InvalidSpec([((*place, "n"), message)])
    return cell
