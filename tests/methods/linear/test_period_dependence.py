"""Prais-Winsten errors, iterated GLS and Fama-MacBeth, beyond their reference cases."""

import numpy as np
import pytest
from scipy.stats import multivariate_normal

from panelkit import PanelkitError, fit
from tests.support import panel_of, with_frame


def autoregressive(rho, entities=6, periods=40, seed=0):
    generator = np.random.default_rng(seed)
    x, errors = generator.normal(size=(2, entities, periods))
    for period in range(1, periods):
        errors[:, period] += rho * errors[:, period - 1]
    return panel_of(y=1 + x + errors, x=x)


def test_prais_winsten_across_gaps_is_dense_gls():
    panel = autoregressive(0.6, entities=25)
    panel = with_frame(panel, panel.frame.sample(frac=0.85, random_state=1))
    result = fit(panel, "pooled", formula="y ~ x", vcov="panel_corrected", ar1="common")
    frame, rho = panel.frame, result.statistics["autocorrelation"]
    t, entity = frame.t.to_numpy(), frame.id.to_numpy()
    inverse = np.linalg.inv(rho ** np.abs(t[:, None] - t) * (entity[:, None] == entity))
    x = np.column_stack([np.ones(len(t)), frame.x])
    expected = np.linalg.solve(x.T @ inverse @ x, x.T @ inverse @ frame.y)
    assert result.coefficients == pytest.approx(expected)
    assert rho == pytest.approx(0.6, abs=0.1)


def test_explosive_errors_are_refused():
    with pytest.raises(PanelkitError, match="not stationary"):
        fit(autoregressive(1.2), "feasible_gls", formula="y ~ x", ar1="entity")


def test_iterated_gls_reports_the_gaussian_likelihood():
    panel = autoregressive(0)
    result = fit(panel, "feasible_gls", formula="y ~ x", errors="cross_sectional", iterate=True)
    residuals = result.rows.residual.to_numpy().reshape(6, 40).T
    density = multivariate_normal(cov=residuals.T @ residuals / 40)
    assert result.statistics["log_likelihood"] == pytest.approx(density.logpdf(residuals).sum())
    assert result.statistics["n_parameters"] == 2 + 21


@pytest.mark.parametrize("shared_by", ["entity", "period"])
def test_fama_macbeth_warns_of_entity_effects_alone(shared_by):
    generator = np.random.default_rng(1)
    shape = (2, 200, 1) if shared_by == "entity" else (2, 1, 10)
    x, errors = generator.normal(size=(2, 200, 10)) + generator.normal(size=shape)
    result = fit(panel_of(y=x + errors, x=x), "fama_macbeth", formula="y ~ x")
    assert bool(result.warnings) == (shared_by == "entity")
    assert result.t_df == 9
