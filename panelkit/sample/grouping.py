"""Functions of groups of rows: mean(x), first(x, by=[industry]), group(a, b)."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from panelkit.data.keys import joint_labels
from panelkit.data.panel import Layout
from panelkit.errors import DataError
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.group_statistics import STATISTICS, counts, end_rows, running_sums
from panelkit.numerics.groups import Groups, take_rows
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.precision import long_integers
from panelkit.sample.values import Categories, Values, as_numbers, column_categories, is_missing


@dataclass(frozen=True)
class Partition:
    """The rows whose group is unknown, if any, form the last group, `stray`."""

    groups: Groups
    stray: int | None = None

    @property
    def codes(self) -> Integers:
        """Each row's group, or -1."""
        codes = self.groups.codes
        return codes if self.stray is None else np.where(codes == self.stray, -1, codes)

    @property
    def first_rows(self) -> Integers:
        return self.groups.first[: self.stray]

    def by_row(self, by_group: Values) -> Values:
        if self.stray is None and not isinstance(by_group, Categories):
            return self.groups.expand(by_group)
        return taken(by_group, self.codes)


Partitions = dict[tuple[Node, ...], Partition]


def taken(values: Values, rows: Integers) -> Values:
    """The values in `rows`, and missing where the row is -1."""
    return values.take(rows) if isinstance(values, Categories) else take_rows(values, rows)


@dataclass(frozen=True)
class Grouper:
    """`usual` are the groups of a function without `by`; by default the entities."""

    layout: Layout
    compute: Callable[[Node], Values]
    categories: Callable[[Node], Categories]
    warnings: list[str]
    usual: tuple[Node, ...] | None
    partitions: Partitions

    def by_row(self, call: Call) -> Values:
        partition = self.partition_of(call)
        if call.function != "cumsum":
            return partition.by_row(self.by_group(call))
        sums = self._running_sums(call, partition.groups)
        return sums if partition.stray is None else np.where(partition.codes < 0, np.nan, sums)

    def by_group(self, call: Call) -> Values:
        groups, node = self.partition_of(call).groups, call.arguments[0]
        picks = call.function in ("first", "last", "min", "max")
        exact = long_integers(node, self.layout) if picks else None
        values = self.compute(node) if exact is None else column_categories(exact)
        if call.function == "count":
            return counts(groups, ~is_missing(values))
        if call.function in ("first", "last"):
            return taken(values, self._end_rows(call, groups, values))
        statistic = STATISTICS[call.function]
        if picks and isinstance(values, Categories) and (exact is not None or _is_ranked(values)):
            ranks = statistic(groups, values.by_row(range(len(values.levels))))
            return replace(values, codes=np.nan_to_num(ranks, nan=-1).astype(np.int64))
        return statistic(groups, as_numbers(values, str(node)))

    def combinations(self, nodes: Sequence[Node]) -> Categories:
        """A level for each combination of values that occurs."""
        partition = self.partition(tuple(nodes))
        first = partition.first_rows
        parts = [(one.codes[first], one.labels) for one in map(self.categories, nodes)]
        return Categories(partition.codes, joint_labels(parts))

    def partition_of(self, call: Call) -> Partition:
        if (nodes := call.keyword("by")) is None:
            nodes = self.usual
        if nodes is None and not self.layout.entity_columns:
            self.warnings.append(
                f"{call} is taken by entity, and without `entity` each row is its own. "
                "Name its groups with `by=`; `by=[]` is all rows."
            )
            return Partition(Groups(self.layout.entities, self.layout.panel.n_entities))
        if nodes is None:
            nodes = tuple(map(Column, self.layout.entity_columns))
        return self.partition(nodes)

    def partition(self, nodes: tuple[Node, ...]) -> Partition:
        if nodes not in self.partitions:
            self.partitions[nodes] = self._partition(nodes)
        return self.partitions[nodes]

    def _partition(self, nodes: tuple[Node, ...]) -> Partition:
        layout, count = self.layout, self.layout.panel.n_obs
        named = {self._name(node) for node in nodes}
        groups = None
        # In a bootstrap sample an entity that was drawn twice is two, under one identifier.
        if layout.has_entity and named >= set(layout.entity_columns):
            groups = Groups(layout.entities, layout.panel.n_entities)
            nodes = tuple(node for node in nodes if self._name(node) not in layout.entity_columns)
        unknown: Mask | None = None
        for node in nodes:
            codes = self._codes(node)
            if codes.min(initial=0) < 0:
                unknown = codes < 0 if unknown is None else unknown | (codes < 0)
                codes = np.maximum(codes, 0)
            part = Groups.of(codes)
            groups = part if groups is None else groups.crossed(part)
        if groups is None:
            return Partition(Groups(np.zeros(count, dtype=np.int64), 1))
        if unknown is None:
            return Partition(groups)
        groups = Groups.of(np.where(unknown, groups.count, groups.codes))
        return Partition(groups, groups.count - 1)

    def _name(self, node: Node) -> str | None:
        return self.layout.name_of(node.column) if isinstance(node, Column) else None

    def _codes(self, node: Node) -> Integers:
        if not isinstance(node, Column):
            return self.categories(node).codes
        twins = self.layout.facts(node.column).twins
        self.warnings.extend(filter(None, (*self.layout.doubts(node.column), twins)))
        return value_codes(self.layout.column(node.column))

    def _ranks(self, call: Call, groups: Groups) -> Integers | None:
        """Each row's place in the order that `call` follows, or None if the rows stand in it."""
        for order in call.keyword("order") or ():
            found = self.categories(order)
            if not _is_ranked(found):
                raise DataError(
                    f"{call} cannot follow {order}, which holds labels without an order. "
                    "Give numbers or dates, or recode it with `ordered: true`."
                )
            return found.codes
        if not self.layout.has_time:
            return np.zeros(len(groups.codes), dtype=np.int64)
        by_entity = self.layout.has_entity and groups.codes is self.layout.entities
        return None if by_entity else self.layout.periods

    def _end_rows(self, call: Call, groups: Groups, values: Values) -> Integers:
        ranks, known = self._ranks(call, groups), ~is_missing(values)
        if ranks is None:
            return end_rows(groups, known, last=call.function == "last")
        known &= ranks >= 0
        rows = end_rows(groups, known, last=call.function == "last", ranks=ranks)
        numbers = values.codes if isinstance(values, Categories) else values
        rivals = known & (ranks == groups.expand(ranks[rows]))
        self._doubt_ties(call, rivals & (numbers != groups.expand(numbers[rows])))
        return rows

    def _running_sums(self, call: Call, groups: Groups) -> Floats:
        node = call.arguments[0]
        values, ranks = as_numbers(self.compute(node), str(node)), self._ranks(call, groups)
        if ranks is None:
            return running_sums(groups, values)
        span = int(ranks.max()) + 2
        # A stable sort of short integers is a radix sort.
        order = np.argsort((ranks + 1).astype(np.min_scalar_type(span)), kind="stable")
        cells = groups.crossed(Groups(ranks + 1, span))
        self._doubt_ties(call, cells.sizes > 1)
        sums = np.empty(len(values))
        placed = np.where(ranks < 0, np.nan, values)
        sums[order] = running_sums(Groups(groups.codes[order], groups.count), placed[order])
        return sums

    def _doubt_ties(self, call: Call, tied: Mask) -> None:
        if not tied.any():
            return
        if (order := call.keyword("order")) is None:
            self.layout.require_time(f"{call}, unless `order=` names a column to follow,")
        self.warnings.append(
            f"{call} meets rows of one group that tie in {order[0] if order else 'time'}, and "
            "takes them as they stand in the data. Name a finer column with `order=`."
        )


def value_codes(column: pd.Series) -> Integers:
    """Numbers in the order of the values, or -1. Small whole numbers need no hashing."""
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "i" and len(column):
        values = column.to_numpy(np.int64)
        least, most = int(values.min()), int(values.max())
        if most - least <= 4 * len(values):
            return values if least >= 0 and most <= 4 * len(values) else values - least
    return column_categories(column).codes


def _is_ranked(values: Categories) -> bool:
    return values.ordered or values.levels.dtype.kind in "iufbmM"
