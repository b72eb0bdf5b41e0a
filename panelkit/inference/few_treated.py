"""Terms that only a few clusters have, such as a reform in one state.

A cluster's residuals are orthogonal to a term that it alone has, so its noise never reaches the
clustered covariance, however many other clusters there are (MacKinnon and Webb 2017).
"""

from collections.abc import Iterator

import numpy as np

from panelkit.errors import listing
from panelkit.inference.clusters import named_groups
from panelkit.inference.options import Vcov
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.groups import Groups
from panelkit.sample.formula import Formula, Term
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample
from panelkit.sample.values import Categories, Values

# With six, a 95% interval covers about 87%.
FEW_TREATED = 7
_PROBES = 1000
# A variable is like a dummy if this share of its values are alike.
_USUAL = 0.4


def few_treated_doubts(
    sample: Sample, formula: Formula, vcov: Vcov, has_entity_effects: bool
) -> Iterator[str]:
    """A warning that names the terms, for each item of clusters."""
    if vcov.type not in ("cluster", "wild_bootstrap", "bootstrap"):
        return
    terms = (term for term in formula.terms if str(term) not in sample.dropped_terms)
    marked = {str(term): rows for term in terms if (rows := _marked(sample, term)) is not None}
    for name, clusters in named_groups(sample, vcov).items() if marked else ():
        counts = {
            term: _clusters_behind(sample, clusters, rows, has_entity_effects)
            for term, rows in marked.items()
        }
        total = sample.count(clusters)
        if few := {term: n for term, n in counts.items() if 0 < n < min(FEW_TREATED, total / 2)}:
            yield (
                f"Only {max(few.values())} of the {total:,} clusters of '{name}' give "
                f"{listing(few)} its variation, so its standard error may be far too small, and no "
                "bootstrap mends that. For a policy, consider synthetic_did or synthetic_control."
            )


def _marked(sample: Sample, term: Term) -> Mask | None:
    """The rows in which all of the term's dummy-like factors are on; None if it has none."""
    found = [_unusual(sample, one, len(term.factors) > 1) for one in term.factors]
    masks = [one for one in found if one is not None]
    return np.logical_and.reduce(masks) if masks else None


def _unusual(sample: Sample, factor: Node, in_product: bool) -> Mask | None:
    """Where a factor differs from its usual value, or in a product from zero."""
    values = sample.evaluator.values(factor)
    if isinstance(values, Categories) and len(values.levels) > 2:
        return None
    probes = _numbers(values)[sample.rows[:: 1 + sample.n_obs // _PROBES]]
    levels, counts = np.unique(probes, return_counts=True)
    if counts.max() < _USUAL * len(probes):
        return None
    return np.asarray(
        _numbers(values)[sample.rows] != (0 if in_product else levels[counts.argmax()])
    )


def _numbers(values: Values) -> Floats:
    return np.asarray(values.codes if isinstance(values, Categories) else values)


def _clusters_behind(sample: Sample, clusters: Groups, rows: Mask, within: bool) -> int:
    """The fewer of those with marked rows and with others; `within` counts only changes."""
    copies, entities = sample.group_copies(clusters), sample.entities

    def count(chosen: Mask) -> int:
        present = np.bincount(clusters.codes[chosen], minlength=clusters.count) > 0
        return int(present.sum() if copies is None else copies @ present)

    if within:
        totals = entities.sums(rows)
        if (changing := (totals > 0) & (totals < entities.sizes)).any():
            return count(entities.expand(changing))
    return min(count(rows), count(~rows))
