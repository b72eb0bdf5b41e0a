import numpy as np
import pytest

from panelkit.estimators.half_panel import half_panel_corrected


@pytest.mark.parametrize("length", [8, 9])
def test_a_bias_of_one_over_the_length_is_removed_exactly(length):
    truth = np.array([[0.5, 1.0]])

    def biased(half):
        return truth + 3 / (half.stop - half.start)

    assert half_panel_corrected(biased(slice(0, length)), length, biased) == pytest.approx(truth)
