"""What a model absorbs: its `effects`, and the items under `absorb`."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, ValidationInfo, model_validator

from panelkit.data.panel import Layout, Panel
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.effect_columns import Sloped
from panelkit.numerics.groups import Groups
from panelkit.other_keys import absorbing
from panelkit.sample.fields import Expression
from panelkit.sample.nodes import Node
from panelkit.sample.options import ColumnList, ColumnNames, Effects, SampleOptions, as_list
from panelkit.sample.sample import Need, Sample
from panelkit.spec import ColumnName, Context, Fault, Spec


class Slopes(Spec):
    """A level and slopes in each group."""

    by: Annotated[ColumnNames, Field(min_length=1)]
    """The column that forms the groups, or several for their interaction."""
    slopes: Annotated[list[Expression], BeforeValidator(as_list), Field(min_length=1)]
    """The variables that have a slope of their own in each group."""


def _items(value: Any, info: ValidationInfo) -> Any:
    if isinstance(value, str) and value not in (columns := Context.of(info).columns or ()):
        words = re.split(r"[\s+,#^]+", value)
        if len(words) > 1 and all(word in columns for word in words):
            raise Fault(f"Several columns go in a list. Write {absorbing(value)}.")
    if isinstance(value, list) and [] in value:
        raise Fault("An entry of `absorb` is empty. Name a column, or remove it.")
    return [value] if isinstance(value, str | dict) else value


@dataclass(frozen=True)
class Absorbed:
    """One factor. `role` is `entity` or `time` for those of `effects`."""

    columns: tuple[str, ...]
    slopes: tuple[Node, ...] = ()
    role: str = ""

    def __str__(self) -> str:
        name = " by ".join(self.columns)
        slopes = " and ".join(slope.name for slope in self.slopes)
        return f"{name} (with slopes on {slopes})" if slopes else name

    @property
    def row_name(self) -> str:
        """What its effects are called among a result's rows."""
        name = "_".join(self.columns)
        return f"{self.role or ('absorbed_' + name if name in ('entity', 'time') else name)}_effect"

    def groups(self, sample: Sample) -> Groups:
        groups = sample.groups(*self.columns)
        return (
            Sloped(groups, [sample.numbers(one) for one in self.slopes]) if self.slopes else groups
        )


class AbsorbOptions(SampleOptions):
    absorb: Annotated[list[ColumnName | ColumnList | Slopes], BeforeValidator(_items)] = []
    """Further effects. Each is a column, a list of columns for their interaction, or
    `{by: state, slopes: [year]}` for a level and slopes in each group."""

    @model_validator(mode="after")
    def _items_differ(self) -> Self:
        items = [(frozenset(one.columns), one.slopes) for one in self.further()]
        if len(set(items)) < len(items):
            raise Fault("`absorb` names a column twice. Remove one.", "absorb")
        return self

    def further(self) -> list[Absorbed]:
        """The items of `absorb`."""
        return [
            Absorbed(tuple(item.by), tuple(item.slopes))
            if isinstance(item, Slopes)
            else Absorbed((item,) if isinstance(item, str) else tuple(item))
            for item in self.absorb
        ]

    def needs(self) -> tuple[Need, ...]:
        columns = (column for one in self.further() for column in one.columns)
        slopes = (slope for one in self.further() for slope in one.slopes)
        return (*super().needs(), *columns, *slopes)

    def effects_of_levels(self) -> Effects | None:
        """The effects beside `absorb`; None where it acts on differences, unlike a term."""
        effects: Effects = getattr(self, "effects", "none")
        return effects

    def absorbed(self, panel: Panel, effects: Effects | None = None) -> list[Absorbed]:
        """The factors of `effects`, by default the option, then of `absorb`; each grouping once."""
        effects = effects or getattr(self, "effects", "none")
        roles = {"entity": panel.entity, "time": panel.time}
        own = [
            Absorbed((key,), role=role)
            for role, key in roles.items()
            if effects in (role, "twoway")
        ]
        merged: dict[frozenset[str], Absorbed] = {}
        for one in (*own, *self.further()):
            grouping = frozenset(Layout(panel).by_keys(one.columns))
            first = merged.setdefault(grouping, one)
            slopes = tuple(dict.fromkeys((*first.slopes, *one.slopes)))
            merged[grouping] = replace(first, slopes=slopes)
        return list(merged.values())


def absorber_for(sample: Sample, absorbed: Sequence[Absorbed]) -> Absorber:
    """With the sample's weights."""
    return Absorber([one.groups(sample) for one in absorbed], sample.weights)


def describe_absorbed(absorbed: Sequence[Absorbed]) -> str:
    return ", ".join(map(str, absorbed)) or "none"
