import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit.inference import reweighting
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.groups import Groups


@pytest.mark.parametrize("cluster_size", [1, 4])
def test_a_balanced_table_gives_the_products_of_a_sweep(cluster_size):
    generator = np.random.default_rng(0)
    entity, period = np.indices((10, 70)).reshape(2, -1)
    absorber = Absorber([Groups.of(period), Groups.of(entity)])
    data, clusters = (
        absorber.sweep(generator.normal(size=(700, 3))),
        Groups.of(entity // cluster_size),
    )
    counts = generator.integers(0, 3, (5, clusters.count)) + np.eye(5, clusters.count)
    quick = reweighting._when_balanced(data, absorber, clusters)(counts)
    assert_allclose(quick, reweighting._by_sweeping(data, absorber, clusters)(counts), atol=1e-9)
    ragged = Absorber([Groups.of(period[1:]), Groups.of(entity[1:])])
    assert reweighting._when_balanced(data[1:], ragged, Groups.of(entity[1:])) is None
