import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.stats import norm

from panelkit import PanelkitError, fit, run_test
from panelkit.methods.quantiles._quantile_covariance import independent_scores
from panelkit.methods.quantiles._quantile_fits import fits_with_effects
from panelkit.numerics.groups import Groups
from panelkit.numerics.smoothing import quantile_bandwidth
from panelkit.sample.sample import Sample
from tests.methods.designs import assert_covers, dummies, linear_panel, with_constant
from tests.support import errors_of, with_frame

PANEL = linear_panel(count=15, periods=9, keep=0.9)
FRAME = PANEL.frame


def quantiles(panel=PANEL, **options):
    options = {"formula": "y ~ x + w", "vcov": "none", "quantiles": [0.3]} | options
    return fit(panel, method="quantile_regression", **options)


def primal(weights, penalty):
    """The loss, and each quantile's intercept and slopes, from the dense primal programme."""
    x = np.column_stack([np.ones(len(FRAME)), FRAME[["x", "w"]]])
    slopes, effects = (
        np.kron(np.eye(len(weights)), x),
        np.vstack([dummies(FRAME.id)] * len(weights)),
    )
    above = np.repeat([w * q for q, w in weights.items()], len(x))
    below = np.repeat([w * (1 - q) for q, w in weights.items()], len(x))
    rows, width = slopes.shape
    solved = linprog(
        np.concatenate([np.zeros(width), np.full(30, penalty), above, below]),
        A_eq=np.hstack([slopes, effects, -effects, np.eye(rows), -np.eye(rows)]),
        b_eq=np.tile(FRAME.y, len(weights)),
        bounds=[(None, None)] * width + [(0, None)] * (30 + 2 * rows),
    )
    return solved.fun, solved.x[:width].reshape(-1, 3)


def test_each_quantile_has_its_own_penalised_effects():
    result = quantiles(quantiles=[0.7, 0.3], penalty=0.45)
    for quantile in (0.7, 0.3):
        part, (loss, coefficients) = result.parts[f"q{quantile}"], primal({quantile: 1}, 0.45)
        assert part.statistics["objective"] == pytest.approx(loss)
        assert part.coefficients[1:] == pytest.approx(coefficients[0, 1:])
    assert result.estimate == result.parts["q0.7"].estimate


@pytest.mark.parametrize("penalty", [0.0, 0.45])
def test_common_effects_with_unequal_weights(penalty):
    weights = {0.2: 0.3, 0.75: 1.1}
    result = quantiles(
        quantiles=[*weights],
        quantile_weights=[*weights.values()],
        common_effects=True,
        penalty=penalty,
    )
    loss, expected = primal(weights, penalty)
    found = np.array([part.coefficients for part in result.parts.values()])
    assert result.statistics["objective"] == pytest.approx(loss)
    assert found[:, 1:] == pytest.approx(expected[:, 1:])
    assert np.diff(found[:, 0]) == pytest.approx(np.diff(expected[:, 0]))


def test_unpenalised_common_effects_have_mean_zero():
    result = quantiles(common_effects=True)
    effects = result.rows.fitted - FRAME[["x", "w"]] @ result.coefficients[1:]
    assert result.estimate["Intercept"] == pytest.approx(effects.mean())


def test_a_large_penalty_pools():
    assert quantiles(penalty=100).estimate == pytest.approx(quantiles(effects="none").estimate)


def test_kernel_errors_with_effects_are_those_of_dummies():
    panel = linear_panel(count=15, periods=9)
    absorbed = quantiles(panel, vcov="robust")
    written = quantiles(panel, formula="y ~ x + w + C(id)", effects="none", vcov="robust")
    assert errors_of(absorbed) == pytest.approx(errors_of(written)[1:3])
    assert "short panel" in absorbed.warnings[0]


@pytest.mark.parametrize("penalty", [0.0, 0.45])
def test_kernel_errors_with_common_effects_are_the_dense_sandwich(penalty):
    x, effects = with_constant(FRAME, "x", "w"), dummies(FRAME.id)
    entities, weights = Groups.of(FRAME.id.to_numpy()), {0.2: 0.3, 0.75: 1.1}
    fits = fits_with_effects(
        x, FRAME.y.to_numpy(), entities, weights, penalty, True, np.ones(len(x))
    )
    if penalty:
        effects = effects[:, np.abs(fits[0].effects) > 1e-9]
        assert 0 < effects.shape[1] < 15
    else:
        effects = (effects - effects.mean(axis=0))[:, 1:]
    z = np.hstack([np.kron(np.eye(2), x), np.vstack([effects] * 2)])
    density = np.concatenate(
        [
            one.weight
            * norm.pdf(one.residuals, scale=quantile_bandwidth(one.residuals, one.quantile))
            for one in fits
        ]
    )
    signs = np.array([[0.16, 0.05], [0.05, 0.1875]]) * np.outer([0.3, 1.1], [0.3, 1.1])
    influence = z @ np.linalg.inv((z.T * density) @ z)
    expected = influence.T @ np.kron(signs, np.eye(len(x))) @ influence
    joint = independent_scores(
        Sample.select(PANEL), x, [fits], bool(penalty), not penalty
    ).classical
    first, second = joint[: x.shape[1], : x.shape[1]], joint[x.shape[1] :, x.shape[1] :]
    assert first == pytest.approx(expected[:3, :3])
    assert second == pytest.approx(expected[3:6, 3:6])


def test_kernel_errors_run_from_the_fixed_effects_to_the_pooled_fit():
    def errors(**options):
        return errors_of(quantiles(vcov="robust", **options))

    assert errors(penalty=100) == pytest.approx(errors(effects="none"))
    assert errors(common_effects=True)[1:] == pytest.approx(errors())
    assert "these entities only" in quantiles(vcov="robust", common_effects=True).warnings[-1]


def test_kernel_errors_after_two_steps_are_the_second_step_s_and_say_so():
    slopes = fit(PANEL, method="within", formula="y ~ x + w").coefficients
    effects = (FRAME.y - FRAME[["x", "w"]] @ slopes).groupby(FRAME.id).transform("mean")
    net = with_frame(PANEL, FRAME.assign(y=FRAME.y - effects))
    result = quantiles(estimator="two_step", vcov="robust")
    assert result.std_error == pytest.approx(
        quantiles(net, effects="none", vcov="robust").std_error
    )
    assert "first step" in result.warnings[-1]


def test_only_intercepts_free_common_effects_from_the_origin_of_a_term():
    def slopes(formula):
        options = {"quantiles": [0.3, 0.7], "common_effects": True}
        return [
            one.coefficients[-1] for one in quantiles(formula=formula, **options).parts.values()
        ]

    assert slopes("y ~ I(x + 3)") == pytest.approx(slopes("y ~ x"))
    assert np.diff(slopes("y ~ I(x + 3) - 1")) > np.diff(slopes("y ~ I(x - 3) - 1")) + 0.3


def test_figures_carry_the_bootstrap_band_of_each_quantile():
    result = quantiles(
        quantiles=[0.75, 0.25], estimator="two_step", vcov="bootstrap", replications=5
    )
    (path,) = result.figures[0].series
    assert path.x == (0.25, 0.75)
    assert (path.lower[0], path.upper[0]) == pytest.approx(result.parts["q0.25"].intervals()["x"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"formula": "y ~ x - 1", "estimator": "two_step"}, "keep the constant"),
        ({"vcov": "cluster"}, "effects: none"),
        ({"quantiles": [0.5, 0.5]}, "twice"),
        ({"quantiles": [1.0]}, "less than 1"),
        ({"common_effects": True, "quantile_weights": [1, 2]}, "one weight for each"),
    ],
)
def test_invalid_options_are_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        quantiles(**options)


@pytest.mark.slow
def test_kernel_intervals_with_effects_cover():
    panels = (linear_panel(seed, 15, 60) for seed in range(300))
    assert_covers([quantiles(panel, quantiles=[0.5], vcov="robust") for panel in panels], {"x": 1})


@pytest.mark.slow
def test_clustered_errors_are_right_but_for_the_smoothing():
    options = {"quantiles": [0.5], "effects": "none", "vcov": "cluster"}
    results = [quantiles(linear_panel(seed, 100, 6), **options) for seed in range(300)]
    spread = np.std([result.coefficients for result in results], axis=0)
    # The bandwidth is 0.585 standard deviations here, which lowers a normal density's peak so.
    expected = spread * np.sqrt(1 + 0.585**2)
    assert np.mean([errors_of(one) for one in results], axis=0) == pytest.approx(expected, rel=0.12)


def test_a_comparison_of_quantiles_counts_their_covariance():
    both = fit(
        PANEL,
        "quantile_regression",
        formula="y ~ x",
        quantiles=[0.4, 0.5],
        effects="none",
        vcov="robust",
    )
    test = run_test(PANEL, "wald", model=both, restrictions=["q0.4.x = q0.5.x"])
    low, high = (both.parts[name] for name in ("q0.4", "q0.5"))
    first, second = low.std_error["x"], high.std_error["x"]
    correlation = (0.4 - 0.4 * 0.5) / np.sqrt(0.4 * 0.6 * 0.5 * 0.5)
    variance = first**2 + second**2 - 2 * correlation * first * second
    assert test.statistic == pytest.approx(
        (low.estimate["x"] - high.estimate["x"]) ** 2 / variance, rel=0.02
    )
