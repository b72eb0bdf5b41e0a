"""Arellano-Bond instruments: lags of a variable, with a column for each period and lag.

```
equations = Equations.of(sample, terms)
builder = InstrumentBuilder(equations)
builder.add_lags([LagRange(outcome, 2)])
builder.add_columns("exogenous", equations.transform(exogenous))
instruments = builder.build()
gmm = LinearGmm(instruments, x, y, instruments.gram(equations.links()))
```
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import DataError, counted
from panelkit.estimators.dynamic_equations import Equations
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.instruments import Block, BlockInstruments
from panelkit.numerics.memory import memory_budget
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample

# How many square matrices of the instruments, and tables of them by entity, a fit holds at once.
_SQUARES, _TABLES = 6, 4
FEWER_INSTRUMENTS = "Set `collapse: true`, or limit the lags with `max_lag`."
SINGULAR_MOMENTS = (
    "The covariance of the moments is singular, so a generalised inverse is used: two-step "
    "estimates and Hansen's test are unreliable. Use fewer instruments."
)


def check_instrument_count(count: int, remedy: str = FEWER_INSTRUMENTS, entities: int = 0) -> None:
    """Call this before allocating anything of that size."""
    needed = 8 * count * (_SQUARES * count + _TABLES * entities)
    if needed > memory_budget():
        raise DataError(
            f"There would be {count:,} instruments, which need {needed / 2**30:,.1f} GB, over the "
            f"limit of {memory_budget() / 2**30:,.1f} GB (half this machine's memory). {remedy}"
        )


def warn_of_many_instruments(sample: Sample, count: int, remedy: str = FEWER_INSTRUMENTS) -> None:
    if count > sample.count(sample.entities):
        entities = counted(sample.count(sample.entities), "entity", "entities")
        sample.warn(
            f"The {count:,} instruments outnumber the {entities}, which biases the estimates "
            f"towards least squares and weakens the tests of the instruments. {remedy}"
        )


def warn_of_lost_instruments(sample: Sample, instruments: BlockInstruments, rank: int) -> None:
    """A `rank` below the count is harmless if instruments repeat, but not if rounding hid them."""
    if rank < instruments.width and any(map(_is_nearly_constant, instruments.blocks)):
        sample.warn(
            "Some instruments vary so little beside their size that they were lost to rounding, "
            "which changes the results. Subtract a constant from any variable far from zero."
        )


def _is_nearly_constant(block: Block) -> bool:
    """Whether some instrument's values agree in their leading digits, but not in all."""
    sizes = np.abs(block.values)
    gaps = 1 - sizes.min(axis=1, where=sizes > 0, initial=np.inf) / sizes.max(axis=1)
    return bool(((gaps > 1e-12) & (gaps < 1e-4)).any())


@dataclass(frozen=True)
class LagRange:
    """Lags `first` to `last` (None: all there are). Without `first`, every usable period."""

    variable: Node
    first: int | None
    last: int | None = None


class History:
    """The values of the sample's entities in all the panel's periods, used or not."""

    def __init__(self, sample: Sample) -> None:
        self.sample, layout = sample, sample.layout
        places = np.full(sample.panel.n_entities, -1)
        places[layout.entities[sample.rows[sample.entities.first]]] = np.arange(
            sample.entities.count
        )
        self._rows = np.flatnonzero(places[layout.entities] >= 0)
        periods = layout.periods[self._rows]
        times = Groups.of(periods)
        self.periods: Integers = periods[times.first]
        self._cells = (times.codes, places[layout.entities[self._rows]])

    def tables(self, variable: Node) -> list[Floats]:
        """Periods by entities, NaN where missing: one table, or one for each further category."""
        whole = Sample(self.sample.evaluator, self._rows)
        if not whole.is_categorical(variable):
            return [self._table(whole.numbers(variable, allow_missing=True))]
        observed = whole.require(variable)
        codes = np.full(len(self._rows), np.nan)
        found = observed.categories(variable)
        codes[np.searchsorted(self._rows, observed.rows)] = found.codes
        return [
            self._table(np.where(np.isnan(codes), np.nan, codes == level))
            for level in range(1, len(found.levels))
        ]

    def _table(self, values: Floats) -> Floats:
        table = np.full((len(self.periods), self.sample.entities.count), np.nan)
        table[self._cells] = values
        return table

    def at(self, table: Floats, period: int) -> Floats:
        """One period's values, all missing if the panel lacks it."""
        place = min(int(self.periods.searchsorted(period)), len(self.periods) - 1)
        return table[place] if self.periods[place] == period else np.full(table.shape[1], np.nan)

    def earlier(self, table: Floats, distance: int) -> Floats:
        """For each row of the sample, the value `distance` periods before it."""
        wanted = self.sample.periods - distance
        places = np.minimum(self.periods.searchsorted(wanted), len(self.periods) - 1)
        values = table[places, self.sample.entities.codes]
        return np.where(self.periods[places] == wanted, values, np.nan)


# A block, a key for each instrument, and their values (instruments by entities).
Piece = tuple[int, Integers, Floats]


class InstrumentBuilder:
    """Gathers labelled sets of instruments. Missing values count as zero; zero columns go."""

    def __init__(self, equations: Equations, remedy: str = FEWER_INSTRUMENTS) -> None:
        self.equations, self.remedy = equations, remedy
        self.labels: list[str] = []
        self._present = equations.block_rows >= 0
        self._pieces: list[list[tuple[Integers, Floats]]] = [[] for _ in self._present]

    @cached_property
    def history(self) -> History:
        return History(self.equations.sample)

    def _check(self, further: int) -> None:
        check_instrument_count(len(self.labels) + further, self.remedy, self._present.shape[1])

    def labelled(self, *labels: str) -> Mask:
        """Which columns belong to these sets."""
        return np.array([label in labels for label in self.labels], dtype=bool)

    def add(self, label: str, pieces: Iterable[Piece], *, shared: bool) -> None:
        """Add a set. With `shared`, equal keys in different blocks are one column."""
        columns: dict[tuple[int, int], int] = {}
        for block, keys, given in pieces:
            values = np.where(self._present[block] & ~np.isnan(given), given, 0.0)
            used = values.any(axis=1)
            places = [
                columns.setdefault((0 if shared else block, key), len(self.labels) + len(columns))
                for key in keys[used].tolist()
            ]
            self._check(len(columns))
            if places:
                self._pieces[block].append(
                    (np.array(places), values if used.all() else values[used])
                )
        self.labels += [label] * len(columns)

    def add_columns(self, label: str, matrix: Floats, *, by_block: bool = False) -> None:
        """Ordinary instruments, by stacked row. With `by_block`, each date has its own copy."""
        keys, blocks = np.arange(matrix.shape[1]), enumerate(self.equations.block_rows)
        if len(keys):
            pieces = ((block, keys, matrix[rows].T) for block, rows in blocks)
            self.add(label, pieces, shared=not by_block)

    def add_lags(
        self, ranges: Sequence[LagRange], *, collapse: bool = False, in_levels: bool = False
    ) -> None:
        """Lagged levels, labelled by their variable's name, for the transformed equations.

        With `in_levels` they go to the equations in levels instead.
        """
        equations, periods = self.equations, self.history.periods
        dates = equations.level_dates if in_levels else equations.dates
        offset = len(equations.dates) if in_levels else 0
        plans = [
            (lags, table, self._windows(lags, table, dates))
            for lags in ranges
            for table in self.history.tables(lags.variable)
        ]
        planned = sum(self._count(windows, dates, collapse) for _, _, windows in plans)
        self._check(planned)
        for lags, table, windows in plans:
            pieces = (
                (offset + block, dates[block] - periods[window], table[window])
                for block, window in enumerate(windows)
            )
            self.add(lags.variable.name, pieces, shared=collapse)

    def _count(self, windows: Sequence[Integers], dates: Integers, collapse: bool) -> int:
        if not collapse:
            return sum(map(len, windows))
        distances: set[int] = set()
        for date, window in zip(dates, windows, strict=True):
            distances.update((date - self.history.periods[window]).tolist())
        return len(distances)

    def _windows(self, lags: LagRange, table: Floats, dates: Integers) -> list[Integers]:
        """For each date, the rows of `table` that are its instruments."""
        periods = self.history.periods
        filled = np.flatnonzero((np.abs(table) > 0).any(axis=1))
        if lags.first is None:
            return [filled[np.isin(periods[filled], self.equations.level_dates)]] * len(dates)
        earliest = np.full_like(dates, periods[0]) if lags.last is None else dates - lags.last
        starts = periods[filled].searchsorted(earliest)
        ends = periods[filled].searchsorted(dates - lags.first, side="right")
        return [filled[start:end] for start, end in zip(starts, ends, strict=True)]

    def add_lagged_differences(self, label: str, lags: LagRange, *, collapse: bool = False) -> None:
        """For the equations in levels: the difference one lag before the first of `lags`."""
        for table in self.history.tables(lags.variable):
            distance = 0 if lags.first is None else lags.first - 1
            self.add(label, self._differences(table, distance), shared=collapse)

    def _differences(self, table: Floats, distance: int) -> Iterator[Piece]:
        dates = (self.equations.level_dates - distance).tolist()
        for block, date in enumerate(dates, start=len(self.equations.dates)):
            change = self.history.at(table, date) - self.history.at(table, date - 1)
            yield block, np.zeros(1, dtype=np.int64), change[None]

    def build(self) -> BlockInstruments:
        """The instruments, multiplied by the equations' `roots`."""
        count = self.equations.sample.entities.count
        nothing = [(np.zeros(0, dtype=np.int64), np.zeros((0, count)))]
        blocks = []
        for rows, pieces in zip(self.equations.block_rows, self._pieces, strict=True):
            columns, values = (
                np.concatenate(side) for side in zip(*pieces or nothing, strict=True)
            )
            pieces[:] = [(columns, values)]  # hold one copy only
            if self.equations.chosen.weights is not None:
                values = values * self.equations.roots[rows]
            blocks.append(Block(rows, columns, values))
        return BlockInstruments(blocks, self.equations.owners, count, len(self.labels))
