"""Grouped data, the multinomial probit, and the dynamic probit with serial errors."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from panelkit import Panel, PanelkitError, fit
from tests.support import errors_of, panel_of


def z_scores(result, truth):
    errors = dict(zip(result.parameters, np.diag(result.parameter_covariance_matrix), strict=True))
    return [(result.parameters[name] - truth[name]) / np.sqrt(errors[name]) for name in truth]


def assert_covers(results, truth):
    z = np.array([z_scores(result, truth) for result in results])
    assert (np.abs(z) < 1.96).mean(axis=0).min() > 0.95 - 3 * np.sqrt(0.0475 / len(z))
    assert np.abs(z.mean(axis=0)).max() < 0.2 + 3 / np.sqrt(len(z))


def shares(seed, cells=40, size=200):
    generator = np.random.default_rng(seed)
    x = generator.normal(size=(cells, 1))
    trials = generator.integers(size // 2, 2 * size, x.shape)
    ones = generator.binomial(trials, stats.norm.cdf(-0.3 + 0.5 * x))
    return panel_of(x=x, trials=trials, share=ones / trials)


GROUPED = {"formula": "share ~ x", "family": "probit", "trials": "trials"}
BERKSON = GROUPED | {"estimator": "minimum_chi_square", "vcov": "classical"}


@pytest.mark.parametrize("estimator", ["ml", "minimum_chi_square"])
def test_shares_with_their_trials_are_the_rows_behind_them(estimator):
    frame = shares(1, size=60).frame
    rows = frame.loc[frame.index.repeat(frame.trials)]
    rows["t"] = rows.groupby("id").cumcount()
    rows["y"] = 1 * (rows.t < (rows.share * rows.trials).round())
    for vcov in ("classical", "cluster"):
        options = {"family": "probit", "estimator": estimator, "vcov": vcov}
        grouped = fit(shares(1, size=60), "discrete_pooled", **GROUPED | options)
        single = fit(
            Panel(rows, entity="id", time="t"), "discrete_pooled", formula="y ~ x", **options
        )
        assert grouped.estimate == pytest.approx(single.estimate)
        assert errors_of(grouped) == pytest.approx(errors_of(single))


def test_minimum_chi_square_is_weighted_least_squares_of_the_logits():
    frame = shares(2).frame
    result = fit(shares(2), "discrete_pooled", **BERKSON | {"family": "logit"})
    roots = np.sqrt(frame.trials * frame.share * (1 - frame.share))
    line, table = np.polyfit(
        frame.x, np.log(frame.share / (1 - frame.share)), 1, w=roots, cov="unscaled"
    )
    assert result.coefficients == pytest.approx(line[::-1])
    assert result.covariance_matrix == pytest.approx(table[::-1, ::-1])


def test_minimum_chi_square_covers_and_its_test_has_its_size():
    results = [fit(shares(seed), "discrete_pooled", **BERKSON) for seed in range(200)]
    assert_covers(results, {"Intercept": -0.3, "x": 0.5})
    assert 0.01 < np.mean([one.parts["goodness_of_fit"].p_value < 0.05 for one in results]) < 0.1
    assert not any(one.warnings for one in results)


def test_small_cells_warn_and_single_rows_are_refused():
    assert "biases" in fit(shares(1, 2000, 30), "discrete_pooled", **BERKSON).warnings[0]
    with pytest.raises(PanelkitError, match="many observations"):
        fit(shares(1), "discrete_pooled", formula="share > 0.4 ~ x", estimator="minimum_chi_square")


MODES = {"price": {"air": "p0", "bus": "p1", "car": "p2"}}
PROBIT = {"formula": "y ~ x", "family": "multinomial_probit", "vcov": "classical"}
CORRELATED = PROBIT | {"errors": "correlated", "attributes": MODES}
TRUTH = {
    "bus:x": 0.8,
    "car:x": -0.5,
    "price": -1.0,
    "sigma[car]": 1.0,
    "correlation[bus,car]": -0.3,
}


def journeys(seed, count=800):
    generator = np.random.default_rng(seed)
    x, *prices = generator.normal(size=(4, count, 1))
    cross = -0.3 * np.sqrt(2)
    errors = generator.multivariate_normal([0, 0], [[2, cross], [cross, 1]], (count, 1))
    utilities = np.array([0 * x, 0.8 * x + errors[..., 0], 0.2 - 0.5 * x + errors[..., 1]]) - prices
    y = np.array(["air", "bus", "car"])[utilities.argmax(axis=0)]
    return panel_of(y=y, x=x, **{f"p{level}": price for level, price in enumerate(prices)})


def test_the_multinomial_probit_of_two_levels_is_the_probit():
    options = PROBIT | {"where": "y != 'car'"}
    result = fit(journeys(1), "discrete_pooled", **options)
    plain = fit(journeys(1), "discrete_pooled", **options | {"family": "probit"})
    assert result.coefficients == pytest.approx(np.sqrt(2) * plain.coefficients)
    assert result.statistics["aic"] == pytest.approx(plain.statistics["aic"])


def test_the_multinomial_probit_has_the_likelihood_of_a_direct_integral():
    panel = journeys(2, 300)
    result, frame = fit(panel, "discrete_pooled", **CORRELATED), panel.frame
    known = result.parameters
    sigmas, rho = np.array([np.sqrt(2), known["sigma[car]"]]), known["correlation[bus,car]"]
    spread = np.pad(np.outer(sigmas, sigmas) * [[1, rho], [rho, 1]], (1, 0))
    levels = [
        known.get(f"{one}:Intercept", 0) + known.get(f"{one}:x", 0) * frame.x
        for one in MODES["price"]
    ]
    utilities = np.column_stack(levels) + known["price"] * frame[["p0", "p1", "p2"]].to_numpy()
    chances = []
    for level in range(3):
        turn = np.delete(np.eye(3) - np.eye(3)[level], level, 0)
        chances.append(
            stats.multivariate_normal(cov=turn @ spread @ turn.T).cdf(-utilities @ turn.T)
        )
    chosen = np.choose(pd.Categorical(frame.y).codes, chances)
    assert result.statistics["log_likelihood"] == pytest.approx(np.log(chosen).sum(), abs=0.3)
    assert np.abs(z_scores(result, TRUTH)).max() < 3
    predicted = fit(panel, "margins", model=result, quantity="prediction")
    means = [part.estimate["prediction"] for part in predicted.parts.values()]
    assert means == pytest.approx(np.mean(chances, axis=1), abs=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"attributes": {"price": {"train": "p0"}}}, "never is"),
        ({"attributes": {"same": {"air": "p0", "bus": "p0", "car": "p0"}}}, "in no way"),
        ({"weights": "x > 0"}, "no `weights`"),
        ({"family": "multinomial_logit", "errors": "correlated"}, "only with"),
    ],
)
def test_a_multinomial_probit_that_cannot_be_fitted_is_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(journeys(1, 100), "discrete_pooled", **PROBIT | options)


@pytest.mark.slow
def test_the_multinomial_probit_covers():
    options = CORRELATED | {"draws": 30}
    assert_covers([fit(journeys(seed), "discrete_pooled", **options) for seed in range(100)], TRUTH)


SERIAL = {"formula": "y ~ x", "family": "probit", "initial": "heckman", "serial": "ar1"}


def persistent(seed, count, rho=0.4, periods=6):
    """Observed long after the process began."""
    generator = np.random.default_rng(seed)
    x, u = generator.normal(size=(2, count, 20 + periods))
    y, effect = np.zeros((count, 20 + periods), int), 0.8 * generator.normal(size=count)
    for t in range(1, 20 + periods):
        u[:, t] = rho * u[:, t - 1] + np.sqrt(1 - rho**2) * u[:, t]
        y[:, t] = -0.3 + 0.6 * y[:, t - 1] + x[:, t] + effect + u[:, t] > 0
    return panel_of(y=y[:, 20:], x=x[:, 20:])


DYNAMICS = {"lag(y, 1)": 0.6, "x": 1.0, "sigma_entity": 0.8, "autocorrelation": 0.4}


def test_serial_errors_are_told_from_state_dependence():
    panel = persistent(1, 1000)
    result = fit(panel, "discrete_dynamic", **SERIAL, draws=40)
    assert np.abs(z_scores(result, DYNAMICS)).max() < 2.5
    assert "Use at least 63" in result.warnings[0]
    assert "began before the panel" in result.warnings[-1]
    ignoring = fit(panel, "discrete_dynamic", **SERIAL | {"serial": "none"})
    assert z_scores(ignoring, {"lag(y, 1)": 0.6})[0] > 4


def test_without_serial_errors_the_simulated_fit_is_close_to_the_quadrature():
    panel = persistent(2, 200, rho=0.0)
    result = fit(panel, "discrete_dynamic", **SERIAL)
    plain = fit(panel, "discrete_dynamic", **SERIAL | {"serial": "none"})
    gain = 2 * (result.statistics["log_likelihood"] - plain.statistics["log_likelihood"])
    assert gain == pytest.approx(z_scores(result, {"autocorrelation": 0})[0] ** 2, abs=0.6)
    assert result.statistics["n_parameters"] == plain.statistics["n_parameters"] + 1
    assert "curved ridge" in " ".join(result.warnings)
    assert "began before the panel" not in " ".join(result.warnings)


@pytest.mark.parametrize(
    ("options", "words"), [({"initial": "wooldridge"}, "only with"), ({"where": "t < 4"}, "four")]
)
def test_serial_errors_need_an_initial_equation_and_four_periods(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(persistent(1, 100), "discrete_dynamic", **SERIAL | options)


def from_its_start(seed, count=800, rho=0.4, periods=8):
    """Here the initial equation is exact, and not an approximation as in `persistent`."""
    generator = np.random.default_rng(seed)
    x, u = generator.normal(size=(2, count, periods))
    y, effect = np.zeros((count, periods), int), 0.8 * generator.normal(size=count)
    y[:, 0] = 0.9 * x[:, 0] + 1.2 * effect + u[:, 0] > 0
    for t in range(1, periods):
        u[:, t] = rho * u[:, t - 1] + np.sqrt(1 - rho**2) * u[:, t]
        y[:, t] = -0.3 + 0.6 * y[:, t - 1] + x[:, t] + effect + u[:, t] > 0
    return panel_of(y=y, x=x)


@pytest.mark.slow
def test_the_dynamic_probit_with_serial_errors_covers():
    panels = map(from_its_start, range(50))
    assert_covers([fit(one, "discrete_dynamic", **SERIAL, draws=100) for one in panels], DYNAMICS)
