"""Work in blocks of rows gives what one pass over all of them would."""

import numpy as np
import pytest

from panelkit.numerics.groups import Groups

ROWS = 200_000


@pytest.mark.parametrize("count", [2, 5_000, 150_000])
@pytest.mark.parametrize("arranged", [np.sort, np.asarray])
def test_groups_that_span_blocks(count, arranged):
    generator = np.random.default_rng(1)
    groups = Groups.of(arranged(generator.integers(count, size=ROWS)))
    left, right = generator.normal(size=(2, ROWS))
    sums = np.bincount(groups.codes, left * right)
    np.testing.assert_allclose(groups.product_sums(left, right), sums, atol=1e-9)
    expected = left - sums[groups.codes]
    groups.subtract(sums, left, out=left)
    np.testing.assert_array_equal(left, expected)


def test_one_last_row_breaks_nesting():
    entities, regions = np.arange(ROWS) // 10, np.arange(ROWS) // 1000
    assert Groups.of(entities).nested_in(Groups.of(regions))
    regions[-1] = 0
    assert not Groups.of(entities).nested_in(Groups.of(regions))
