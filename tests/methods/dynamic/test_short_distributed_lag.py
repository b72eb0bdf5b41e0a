import numpy as np
import pytest

from panelkit import PanelkitError, fit
from tests.methods.designs import (
    assert_covers,
    assert_has_size,
    autoregression,
    linear_panel,
)
from tests.support import panel_of

LAGS = np.append([0.3, 1.0], 0.6 * 0.5 ** np.arange(18))
LOADINGS = np.array([1.0, 1.5, 0.5, 2.0, -0.5])
STRUCTURES = {
    "free": {"entity_effect": "free"},
    "geometric": {"structure": "geometric", "free_lags": 2},
}


def lag_panel(seed=0, count=4000, loadings=1.0, lags=LAGS):
    """An AR(1) regressor whose observed values are correlated with the entity effect."""
    generator = np.random.default_rng(seed)
    x = autoregression(generator, count, 24, 0.5)
    y = sum(value * x[:, 19 - lag : 24 - lag] for lag, value in enumerate(lags))
    effect = x[:, 19:].mean(axis=1, keepdims=True) + generator.normal(size=(count, 1))
    return panel_of(x=x[:, 19:], y=y + effect * loadings + generator.normal(size=y.shape))


def lags_of(panel, **options):
    return fit(panel, method="short_distributed_lag", formula="y ~ x", **options)


def assert_recovers(result, truth):
    assert result.converged
    assert result.parts["restrictions"].p_value > 0.01
    errors = np.sqrt(np.diag(result.covariance_matrix))
    assert (np.abs(result.coefficients - truth) < np.minimum(3 * errors, 0.15)).all()


def test_free_loadings_recover_the_lags_where_a_constant_effect_is_rejected():
    panel = lag_panel(loadings=LOADINGS)
    free, constant = lags_of(panel, entity_effect="free"), lags_of(panel)
    assert_recovers(free, LAGS[:4])
    assert constant.parts["restrictions"].p_value < 1e-6
    assert constant.parts["restrictions"].df - free.parts["restrictions"].df == 4


def test_two_free_lags_before_the_geometric_tail():
    result = lags_of(lag_panel(), **STRUCTURES["geometric"])
    assert_recovers(result, [0.3, 1.0, 0.6, 0.5])
    assert result.figures[0].series[0].y == pytest.approx(LAGS[:8], abs=0.06)


def test_a_tail_from_the_first_coefficient_on():
    result = lags_of(lag_panel(lags=LAGS[2:]), structure="geometric", free_lags=0)
    assert result.terms == ["x", "decay"]
    assert_recovers(result, [0.6, 0.5])


def test_order_zero_suits_a_regressor_without_memory():
    assert_recovers(lags_of(linear_panel(count=2000, periods=3), order=0), [1, 0, 0])


def test_lags_that_do_not_die_out_are_not_converged():
    result = lags_of(lag_panel(lags=1.3 ** np.arange(6)), structure="geometric", free_lags=0)
    assert not result.converged
    assert "edge" in result.warnings[0]


@pytest.mark.parametrize(
    ("panel", "options", "words"),
    [
        (linear_panel(count=25), {}, "more entities"),
        (linear_panel(keep=0.9), {}, "balanced"),
        (linear_panel(), {"order": 5}, "at least 6 periods"),
        (linear_panel(), {"where": "t != 3"}, "gap"),
    ],
)
def test_an_unsuitable_panel_is_refused(panel, options, words):
    with pytest.raises(PanelkitError, match=words):
        lags_of(panel, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", STRUCTURES)
def test_coverage_and_size(name):
    loadings = LOADINGS if name == "free" else 1.0
    results = [lags_of(lag_panel(seed, 2000, loadings), **STRUCTURES[name]) for seed in range(200)]
    assert_covers(
        results, {"x": 0.3, "lag(x, 2)": 0.6} | ({} if name == "free" else {"decay": 0.5})
    )
    assert_has_size([result.parts["restrictions"] for result in results])
