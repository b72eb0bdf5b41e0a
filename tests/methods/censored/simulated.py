"""Panels drawn from the models of limited outcomes, and what the tests of this family share."""

import numpy as np
import pytest
from scipy import optimize

import panelkit
from tests.support import errors_of, panel_of


def censored_panel(seed, n=300, periods=4, effect=0.8, related=0.0, level=0.5):
    """The latent outcome is level + x - 0.5 z + α + u, and y is censored at zero."""
    generator = np.random.default_rng(seed)
    alpha = effect * generator.normal(size=(n, 1))
    x, z, u = generator.normal(size=(3, n, periods))
    x = x + related * alpha
    latent = level + x - 0.5 * z + alpha + u
    return panel_of(
        y=np.maximum(latent, 0), latent=latent, x=x, z=z, group=np.arange(n)[:, None] // 4
    )


def selected_panel(seed, n=300, periods=4, rho=0.6, effect=0.7, related=0.0):
    """y = 1 + x + α + u is seen where 0.3 + w + 0.7 q + η + v > 0; `other` is seen elsewhere.

    `dynamic` has the coefficient 0.5 on its own lag. `noisy` is x measured with an error, and
    `proxy` a second such measure.
    """
    generator = np.random.default_rng(seed)
    eta, own = effect * generator.normal(size=(2, n, 1))
    alpha = 0.5 * eta + np.sqrt(0.75) * own
    w, q, x, v, u, first, second = generator.normal(size=(7, n, periods))
    x, u = 0.6 * w + 0.8 * x + related * alpha, rho * v + np.sqrt(1 - rho**2) * u
    d = 0.3 + w + 0.7 * q + eta + v > 0
    dynamic = x + alpha + u
    for period in range(1, periods):
        dynamic[:, period] += 0.5 * dynamic[:, period - 1]
    return panel_of(
        y=np.where(d, 1 + x + alpha + u, np.nan),
        other=np.where(d, np.nan, -x + alpha + u),
        dynamic=np.where(d, dynamic, np.nan),
        whole=dynamic,
        d=d.astype(int),
        everyone=1,
        x=x,
        w=w,
        q=q,
        noisy=x + first,
        proxy=x + second,
    )


def dynamic_panel(seed, feedback, n=1000, periods=5):
    """The latent outcome is 0.4 lag + x - 0.5 z + 0.8 + α + u."""
    generator = np.random.default_rng(seed)
    alpha = 0.5 * generator.normal(size=(n, 1))
    x, z, u = generator.normal(size=(3, n, periods))
    x = x + 0.5 * alpha
    latent = x - 0.5 * z + 0.8 + alpha + 0.5 * u
    for period in range(1, periods):
        before = latent[:, period - 1]
        latent[:, period] += 0.4 * (before if feedback == "latent" else np.maximum(before, 0))
    return panel_of(y=np.maximum(latent, 0), x=x, z=z)


def attrition_panel(seed, n=400, periods=3, rho=0.6, effect=0.6):
    """y = 1 + 0.5 x + v with var v = 1; an entity stays if 0.8 + 0.8 w + ε > 0."""
    generator = np.random.default_rng(seed)
    x, w, u, own = generator.normal(size=(4, n, periods))
    v = effect * generator.normal(size=(n, 1)) + np.sqrt(1 - effect**2) * u
    stays = 0.8 + 0.8 * np.roll(w, 1, axis=1) + rho * v + np.sqrt(1 - rho**2) * own > 0
    stays[:, 0] = True
    return panel_of(y=np.where(stays.cumprod(axis=1), 1 + 0.5 * x + v, np.nan), x=x, w=w)


def wide(panel, *columns):
    return [panel.frame[name].to_numpy(float).reshape(panel.n_entities, -1) for name in columns]


def assert_warns(result, words):
    assert any(words in warning for warning in result.warnings), result.warnings


def assert_refused(words, panel, **options):
    with pytest.raises(panelkit.PanelkitError, match=words):
        panelkit.fit(panel, **options)


def assert_same(one, other, rel=1e-6):
    assert one.coefficients == pytest.approx(other.coefficients, rel=rel)
    assert errors_of(one) == pytest.approx(errors_of(other), rel=10 * rel, nan_ok=True)


def assert_covers(results, truth, bias=0.35):
    """Estimates centre on the truth to a share of their spread, and 95% intervals mostly cover."""
    for term, value in truth.items():
        estimates = np.array([result.estimate[term] for result in results])
        errors = np.array([result.std_error[term] for result in results])
        assert abs(estimates.mean() - value) < bias * estimates.std(), term
        assert 0.88 <= np.mean(np.abs(estimates - value) < 1.96 * errors) <= 0.995, term


def lowest_from_many_starts(function, centre, spread, count=12):
    starts = centre + spread * np.random.default_rng(0).normal(size=(count, len(centre)))
    return min(optimize.minimize(function, start, method="Nelder-Mead").fun for start in starts)


def numerical_slopes(function, point, step=1e-5):
    """Central differences, with the parameters along the last axis."""
    shifts = step * np.eye(len(point))
    return np.stack(
        [(function(point + one) - function(point - one)) / (2 * step) for one in shifts], -1
    )
