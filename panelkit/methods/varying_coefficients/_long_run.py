"""Long-run effects from the coefficients of a dynamic regression."""

from collections.abc import Hashable

import numpy as np

from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.design import Design
from panelkit.sample.formula import Term
from panelkit.sample.nodes import Call, Node
from panelkit.sample.outcome_lags import holds_outcome, unlagged


def outcome_lags(columns: Design, outcome: Node) -> Mask:
    return np.array([holds_outcome(source, outcome) for source in columns.sources], dtype=bool)


def lag_sums(columns: Design, skipped: Mask) -> tuple[list[str], Floats]:
    """The regressors, and a matrix that adds up the coefficients of each one's lags."""
    names: dict[Hashable, str] = {}
    members: dict[Hashable, list[int]] = {}
    for index, (name, source) in enumerate(zip(columns.names, columns.sources, strict=True)):
        if isinstance(source, Term) and not skipped[index]:
            key, label = _variable(name, source)
            names.setdefault(key, label)
            members.setdefault(key, []).append(index)
    sums = np.zeros((columns.width, len(names)))
    for position, indices in enumerate(members.values()):
        sums[indices, position] = 1.0
    return list(names.values()), sums


def _variable(name: str, term: Term) -> tuple[Hashable, str]:
    """Lags of a product belong together only if all its factors are lagged alike."""
    bases, distances = zip(*map(unlagged, term.factors), strict=True)
    if len(set(distances)) > 1:
        return name, name
    if name == term.name:
        return Term(bases), Term(bases).name
    for factor in term.factors:  # levels of a category
        inner = (
            factor.arguments[0] if isinstance(factor, Call) and factor.function == "C" else factor
        )
        name = name.replace(inner.name, unlagged(inner)[0].name)
    return name, name
