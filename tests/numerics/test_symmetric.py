import numpy as np
import pytest

from panelkit.numerics.symmetric import clip_negative


def test_clipping_keeps_the_digits_of_small_variances():
    """As the scales move apart, the clipped variances over their scales settle to a limit."""
    generator = np.random.default_rng(0)
    rotation = np.linalg.qr(generator.normal(size=(6, 6)))[0]
    indefinite = (rotation * [-0.1, 0.3, 0.5, 0.7, 0.9, 1.0]) @ rotation.T
    powers = generator.permutation(6)

    def relative_variances(step):
        scales = step**-powers
        clipped, changed = clip_negative(indefinite * np.outer(scales, scales))
        assert changed
        return np.diag(clipped) / scales**2

    assert relative_variances(1000.0) == pytest.approx(relative_variances(100.0), rel=1e-2)
