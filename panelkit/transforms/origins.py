"""Keep track of what each column was derived from, as columns are renamed and replaced."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from panelkit.data.panel import Layout
from panelkit.data.table import ColumnFacts
from panelkit.errors import SpecError
from panelkit.sample.dates import stored_unit
from panelkit.sample.evaluation import Evaluator
from panelkit.sample.formula import parse_expression
from panelkit.sample.nodes import Column, Node, split_lag

Facts = Mapping[str, ColumnFacts]


def _respelled(node: Node, name_of: Callable[[str], str]) -> Node:
    if isinstance(node, Column):
        return Column(name_of(node.column))
    return node.with_children(tuple(_respelled(child, name_of) for child in node.children))


def renamed_facts(facts: Facts, names: Mapping[str, str]) -> dict[str, ColumnFacts]:
    """`facts` once the old `names` have become the new ones, in every origin too."""

    def origin(text: str | None) -> str | None:
        if text is None or not any(old in text for old in names):
            return text
        try:
            return str(_respelled(parse_expression(text), lambda name: names.get(name, name)))
        except SpecError:  # a name with a backtick in it cannot be written down
            return None

    return {
        names.get(name, name): replace(one, origin=origin(one.origin))
        for name, one in facts.items()
    }


def with_origins(layout: Layout, made: Mapping[str, Node], known: Facts) -> dict[str, ColumnFacts]:
    """The facts of all columns, after a step has `made` these, of which the rest is `known`.

    What was derived from a column that is replaced goes on referring to its old values.
    """
    facts, columns = layout.table().facts, set(layout.panel.columns)
    retired = {}
    for name in columns.intersection(made):
        retired[name] = f"{name} (before)"
        while retired[name] in columns or retired[name] in facts:
            retired[name] += "'"
    found = renamed_facts(facts, retired) if retired else dict(facts)
    found |= {name: ColumnFacts() for name in retired.values() if name not in found}

    def name_of(written: str) -> str:
        return retired.get(name := layout.name_of(written), name)

    for name, node in made.items():
        found[name] = replace(known[name], origin=str(_respelled(node, name_of)))
    return found


def same_variable(layout: Layout, name: str, target: str) -> ColumnFacts:
    """The facts of `target`, which is the column `name` with a few of its values changed."""
    facts, name = layout.facts(name), layout.name_of(name)
    return facts if target == name else replace(facts, origin=str(Column(name)))


def facts_of(evaluator: Evaluator, node: Node, column: Any) -> ColumnFacts:
    """Of the `column` made from `node`, which was the last to be evaluated."""
    doubts = tuple(dict.fromkeys((*evaluator.warnings, *evaluator.code_doubts(node))))
    evaluator.warnings.clear()
    layout, (base, _) = evaluator.layout, split_lag(node)
    twins = layout.facts(base.column).twins if isinstance(base, Column) else None
    unit = stored_unit(node, layout) if column.dtype.kind == "M" else None
    return ColumnFacts(doubts=doubts, twins=twins, unit=unit)
