import numpy as np
import pytest

from panelkit import fit
from tests.methods.dependent_panels import warns
from tests.support import panel_of


def reformed(count):
    generator = np.random.default_rng(1)
    x, noise = generator.normal(size=(2, 60, 8))
    state, later = np.c_[:60], 1.0 * (np.arange(8) >= 4)
    reform = (state < count) * later
    columns = {"y": x + noise, "visits": generator.poisson(np.exp(1 + x / 2)), "x": x}
    return panel_of(
        **columns,
        reform=reform,
        chosen=1.0 * (state < count),
        later=later,
        old=reform + (state >= 30),
        pair=state // 2,
    )


@pytest.mark.parametrize(
    ("options", "term"),
    [
        ({"method": "within", "effects": "twoway"}, "reform"),
        ({"method": "within", "formula": "y ~ chosen:later + x"}, "chosen:later"),
        ({"method": "within", "formula": "y ~ chosen:C(t) + x"}, "chosen:C(t)"),
        ({"method": "within", "formula": "y ~ old + x"}, "old"),
        ({"method": "within", "vcov": "wild_bootstrap", "replications": 99}, "reform"),
        ({"method": "pooled", "formula": "y ~ I(1 - reform) + x"}, "I(1 - reform)"),
        ({"method": "random_effects"}, "reform"),
        ({"method": "poisson", "formula": "visits ~ reform + x"}, "reform"),
    ],
)
def test_a_term_that_few_clusters_have_is_named(options, term):
    options = {"formula": "y ~ reform + x", "vcov": "cluster", **options}
    assert warns(fit(reformed(2), **options), f"2 of the 60 clusters of 'id' give {term} its")
    assert not warns(fit(reformed(12), **options), "its variation")


def test_clusters_are_counted_and_not_entities():
    options = {"method": "within", "formula": "y ~ reform + x"}
    assert warns(fit(reformed(6), vcov={"type": "cluster", "by": "pair"}, **options), "Only 3 of")
    assert not fit(reformed(1), vcov="classical", **options).warnings
