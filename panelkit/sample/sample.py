"""The rows that a method uses, with every dropped row counted under its reason."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, reduce
from itertools import filterfalse
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from panelkit.data.panel import Layout, Panel, label_text
from panelkit.errors import DataError, counted, listing
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups, shifted_rows
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Call, Column, Node
from panelkit.sample.values import Categories, as_categories, event_doubts, is_missing
from panelkit.sample.weights import Weighting

# What a row may be required to have; a string is the name of a column.
Need = Formula | Term | Node | str | None


@dataclass(frozen=True, eq=False)
class Sample:
    """Some rows of a panel, sorted by entity and time. Lags are taken before any row is dropped.

    Samples derived from one another share their warnings and dropped terms. Arrays that a
    sample hands out may be views of the user's data: never write to them.
    """

    evaluator: Evaluator
    rows: Integers
    dropped_rows: dict[str, int] = field(default_factory=dict)
    dropped_terms: list[str] = field(default_factory=list)
    weighting: Weighting | None = None

    @classmethod
    def select(cls, panel: Panel, *needs: Need, where: Node | None = None) -> Sample:
        """The rows that pass `where` and have all of `needs`."""
        sample = cls(Evaluator(panel), np.arange(panel.n_obs))
        for key in (*sample.layout.key_columns, panel.entity):
            sample.warnings.extend(sample.layout.doubts(key))
        if where is not None:
            passing = sample.evaluator.condition(where) == 1
            sample.warnings.extend(sample.evaluator.undefined(where))
            sample = sample.keep(passing, f"outside where: {where}")
            sample.warnings.extend(sample.evaluator.code_doubts(where, sample.rows))
        return sample.require(*needs)

    def require(self, *needs: Need) -> Sample:
        sample = self
        nodes = dict.fromkeys(_nodes(needs))
        for node in filterfalse(self.evaluator.is_finite, nodes):
            missing = sample._used(is_missing(self.evaluator.values(node)))
            if missing.any():
                self.warnings.extend(self.evaluator.undefined(node, sample.rows))
                sample = sample.keep(~missing, f"missing {node.name}", self._time_hint(node))
        for node in nodes:
            self.warnings.extend(self.evaluator.code_doubts(node, sample.rows))
        return sample

    def keep(self, mask: Mask, reason: str, hint: str = "") -> Sample:
        """Drop the rows outside `mask`, counted under `reason`. None left is an error."""
        lost = len(mask) - int(np.count_nonzero(mask))
        if lost == 0:
            return self
        dropped = {**self.dropped_rows, reason: self.dropped_rows.get(reason, 0) + lost}
        if lost == len(mask):
            causes = "; ".join(f"{count:,} {cause}" for cause, count in dropped.items())
            remedy = hint or " ".join(self.warnings) or "Check the formula and `where`."
            raise DataError(f"There are no rows left to use ({causes}). {remedy}")
        return replace(self, rows=self.rows[mask], dropped_rows=dropped)

    def keep_entities(self, mask: Mask, reason: str) -> Sample:
        """As `keep`, with one flag for each entity."""
        return self.keep(self.entities.expand(mask), reason)

    def weighted_by(self, weighting: Weighting) -> Sample:
        """The rows of positive weight, with their weights."""
        sample, name = self.require(weighting.column), weighting.column.name
        values = sample.numbers(weighting.column)
        faults = {"negative": values < 0}
        if weighting.kind == "frequency":
            faults["not a whole number, as a frequency must be,"] = values != np.round(values)
        for fault, rows in faults.items():
            if rows.any():
                raise DataError(
                    f"The weight {name} is {fault} at {sample.describe_row(int(rows.argmax()))}. "
                    "Correct it or `weight_type`, or leave the row out with `where`."
                )
        varies = values != sample.entities.expand(values[sample.entities.first])
        if weighting.by_entity and varies.any():
            raise DataError(
                f"This estimator ties an entity's rows together, so the weight {name} must be "
                f"constant within entities, and it changes at "
                f"{sample.describe_row(int(varies.argmax()))}. Use one value for each, such as "
                f"first({name})."
            )
        return replace(sample.keep(values > 0, "zero weight"), weighting=weighting)

    @cached_property
    def weights(self) -> Floats | None:
        """Each row's weight: a frequency as it is, and others scaled to mean 1 over these rows."""
        if self.weighting is None:
            return None
        values = self.numbers(self.weighting.column)
        return values if self.weighting.kind == "frequency" else values / values.mean()

    @property
    def entity_weights(self) -> Floats | None:
        """Each entity's weight, where `weights` are constant within entities."""
        return None if self.weights is None else self.weights[self.entities.first]

    @property
    def copies(self) -> Floats | None:
        """The weights, if they are frequencies."""
        return self.weights if self.weighting and self.weighting.kind == "frequency" else None

    @property
    def size(self) -> int:
        """The number of observations, in which a row counts as often as its frequency."""
        return self.n_obs if self.copies is None else int(self.copies.sum())

    def group_copies(self, groups: Groups) -> Floats | None:
        """How many groups each stands for: only entities are repeated, and only `by_entity`."""
        repeats = self.weighting and self.weighting.by_entity and self.copies is not None
        return self.entity_weights if repeats and groups is self.entities else None

    def count(self, groups: Groups) -> int:
        copies = self.group_copies(groups)
        return groups.count if copies is None else int(copies.sum())

    def _time_hint(self, node: Node) -> str:
        if isinstance(node, Call) and node.function in ("lag", "lead", "diff"):
            return self.calendar_hint
        return next(filter(None, map(self._time_hint, node.children)), "")

    @property
    def calendar_hint(self) -> str:
        """What to tell someone whose lags or differences left nothing."""
        if not self.layout.has_time:
            return ""
        return (
            f"Lags follow '{self.panel.time}', where {self.layout.calendar.describe()}. "
            "Use shorter lags or, if that step is wrong, set `calendar` under `data`."
        )

    @property
    def layout(self) -> Layout:
        return self.evaluator.layout

    @property
    def panel(self) -> Panel:
        return self.layout.panel

    @property
    def warnings(self) -> list[str]:
        return self.evaluator.warnings

    def warn(self, message: str) -> None:
        self.warnings.append(message)

    @property
    def n_obs(self) -> int:
        return len(self.rows)

    def _used(self, values: NDArray[Any]) -> NDArray[Any]:
        return values if len(values) == self.n_obs else values[self.rows]

    @cached_property
    def entities(self) -> Groups:
        if self.n_obs == self.panel.n_obs:
            return Groups(self.layout.entities, self.panel.n_entities)
        return Groups.of(self.layout.entities[self.rows])

    @cached_property
    def periods(self) -> Integers:
        """Each row's place on the calendar: a difference of 1 is one period, and more a gap."""
        return self._used(self.layout.periods)

    @cached_property
    def times(self) -> Groups:
        """The periods that occur, numbered in order without regard to gaps."""
        return Groups.of(self.periods)

    @cached_property
    def entity_labels(self) -> list[str]:
        in_panel = self.layout.entities[self.rows[self.entities.first]]
        return [label_text(value) for value in self.layout.entity_values[in_panel]]

    @cached_property
    def time_labels(self) -> list[str]:
        return [self.layout.calendar.label(period) for period in self.periods[self.times.first]]

    def entity_name(self, entity: int) -> str:
        """As in `firm[3]`."""
        return f"{self.panel.entity}[{self.entity_labels[entity]}]"

    def time_name(self, time: int) -> str:
        """As in `year[1935]`."""
        return f"{self.panel.time}[{self.time_labels[time]}]"

    def describe_row(self, row: int) -> str:
        layout = self.layout
        place = f"data row {layout.file_rows[self.rows[row]]}"
        if not layout.has_entity:
            return place
        if layout.has_time:
            place = f"{self.panel.time} {self.time_labels[self.times.codes[row]]}"
        return f"{self.panel.entity} {self.entity_labels[self.entities.codes[row]]}, {place}"

    def shifted(self, distance: int = 1) -> Integers:
        """For each row, this sample's row `distance` periods earlier in its entity, or -1."""
        return shifted_rows(self.entities.codes, self.periods, distance)

    def numbers(self, need: Node | str, *, allow_missing: bool = False) -> Floats:
        node = _node(need)
        values: Floats = self._used(self.evaluator.numbers(node))
        if not self.evaluator.is_finite(node):
            self._refuse(np.isinf(values), node, "infinite")
            if not allow_missing:
                self._refuse(np.isnan(values), node, "missing")
        return values

    def _refuse(self, faulty: Mask, node: Node, fault: str) -> None:
        if faulty.any():
            raise DataError(
                f"{node.name} is {fault} in {counted(int(faulty.sum()), 'row')}, first at "
                f"{self.describe_row(int(faulty.argmax()))}. Leave those rows out with `where`, "
                "or change the term."
            )

    def is_categorical(self, node: Node) -> bool:
        return isinstance(self.evaluator.values(node), Categories)

    def categories(self, need: Node | str) -> Categories:
        """The levels that occur in this sample, in order, and each row's code."""
        node = _node(need)
        found = self.evaluator.categories(node)
        found = replace(found, codes=self._used(found.codes)).present()
        self._refuse(found.codes < 0, node, "missing")
        return found

    def groups(self, *columns: str) -> Groups:
        """The groups that a column forms, or the combinations of several."""
        if columns not in self._known_groups:
            each = map(self._groups, self.layout.by_keys(columns))
            self._known_groups[columns] = reduce(Groups.crossed, each)
        return self._known_groups[columns]

    @cached_property
    def _known_groups(self) -> dict[tuple[str, ...], Groups]:
        return {}

    def _groups(self, column: str) -> Groups:
        if column in (self.panel.entity, self.panel.time):
            return self.entities if column == self.panel.entity else self.times
        found = self.categories(column)
        groups, whole = Groups(found.codes, len(found.levels)), self.layout.whole
        return whole.apart(groups, self.rows) if whole else groups

    def binary(self, need: Node | str) -> Floats:
        """0/1, or two labels of which the later is 1, which draws a warning unless plainly so."""
        node = _node(need)
        if not self.is_categorical(node):
            values = self.numbers(node)
            if ((values == 0) | (values == 1)).all():
                return values
        else:
            # The whole column decides which label is 1, even if this sample has only one.
            whole = as_categories(self.evaluator.values(node)).present()
            found = whole.take(self.rows) if len(whole.levels) == 2 else self.categories(node)
            if len(found.levels) == 2:
                self._refuse(found.codes < 0, node, "missing")
                self.warnings.extend(event_doubts(node.name, found))
                return found.codes.astype(np.float64)
        raise DataError(
            f"{node.name} must be binary (0 and 1, or two labels), but has the values "
            f"{listing(self.categories(node).labels, most=5)}. Recode it, or use a comparison."
        )

    @property
    def is_balanced(self) -> bool:
        if not self.layout.has_time:
            return bool(np.ptp(self.entities.sizes) == 0)
        return self.n_obs == self.entities.count * self.times.count

    def require_balanced(self, user: str, *, consecutive: bool = False) -> None:
        """Refuse an unbalanced sample, and with `consecutive` also a period that nobody has."""
        self.layout.require_time(user)
        if not self.is_balanced:
            short = np.flatnonzero(self.entities.sizes < self.times.count)
            raise DataError(
                f"{user} needs a balanced panel, but {self.panel.entity} "
                f"{listing((self.entity_labels[one] for one in short), most=5)} lack(s) some "
                f"of the {self.times.count} periods. Keep the balanced part with the transform "
                "`{op: balance}`, or narrow the periods with `where`."
            )
        if consecutive and np.ptp(self.periods) >= self.times.count:
            after = int(np.argmax(np.diff(self.periods[: self.times.count]) > 1))
            raise DataError(
                f"{user} needs a balanced panel without gaps, but there is a gap after "
                f"{self.time_labels[after]}. Keep one unbroken stretch with `where`. "
                f"{self.calendar_hint}"
            )

    def wide(self, values: Floats, fill: float = np.nan) -> Floats:
        """Values by row as an array of entities by `times` (by columns)."""
        table = np.full((self.entities.count, self.times.count, *values.shape[1:]), fill)
        table[self.entities.codes, self.times.codes] = values
        return table

    @cached_property
    def key(self) -> str:
        """A fingerprint of the entities and periods, the same in any panel that has them."""
        values = self.layout.entity_values.to_numpy()
        values = values[self.layout.entities[self.rows[self.entities.first]]]
        if values.dtype.kind in "iu":
            by_entity = _scrambled(values.astype(np.uint64))
        else:
            by_entity = pd.util.hash_array(values.astype(object), categorize=False)
        if self.layout.has_time:
            digests = [zlib.crc32(label.encode()) for label in self.time_labels]
            by_row = self.times.expand(_scrambled(np.array(digests, dtype=np.uint64)))
        else:
            by_row = _scrambled(self._used(self.layout.file_rows).astype(np.uint64))
        totals = np.cumsum(by_row, out=by_row)[self.entities.offsets[1:] - 1]  # exact, modulo 2⁶⁴
        sums = np.diff(totals, prepend=np.uint64(0))
        return f"{int(_scrambled(sums ^ by_entity).sum()):016x}"


def _scrambled(values: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """SplitMix64's mixing step, so that sums of different values do not coincide."""
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        values = (values ^ (values >> np.uint64(shift))) * np.uint64(factor)
    return values ^ (values >> np.uint64(31))


def _node(need: Node | str) -> Node:
    return Column(need) if isinstance(need, str) else need


def _nodes(needs: Iterable[Need]) -> Iterator[Node]:
    for need in needs:
        if isinstance(need, Formula):
            yield from _nodes([need.outcome, *need.terms])
        elif isinstance(need, Term):
            yield from need.factors
        elif need is not None:
            yield _node(need)
