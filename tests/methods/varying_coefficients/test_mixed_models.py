"""Mixed, two-way and systematic coefficients, and the predictive density, against dense algebra."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit, run_test
from panelkit.methods.varying_coefficients.systematic_coefficients import correlated_gls
from panelkit.sample.sample import Sample
from tests.methods.varying_coefficients.simulated import (
    blocks,
    changed,
    dispersion_of,
    gls,
    has_warning,
    matrix_of,
    random_coefficients,
    restricted_log_likelihood,
    with_holes,
)
from tests.support import errors_of

PANEL = with_holes(random_coefficients(seed=3, by_time=1.2, spread=1.2))
FRAME = PANEL.frame
TERMS = ["Intercept", "x"]


def dense_covariance(frame, result, by_entity, by_time):
    covariance = result.statistics["sigma_error"] ** 2 * np.eye(len(frame))
    for names, key, suffix in ((by_entity, "id", ""), (by_time, "t", "_time")):
        if names:
            x, keys = matrix_of(frame, *names), frame[key].to_numpy()
            covariance += x @ dispersion_of(result, names, suffix) @ x.T * (keys[:, None] == keys)
    return covariance


def fixed_columns(frame):
    return np.hstack([matrix_of(frame, *TERMS), blocks(matrix_of(frame, "w"), frame.id)])


EVERY_ROLE = {"formula": "y ~ x + w", "random": TERMS, "random_time": TERMS, "unit_specific": "w"}


@pytest.mark.parametrize("estimator", ["ml", "reml"])
def test_every_role_at_once_maximises_the_dense_likelihood(estimator):
    result = fit(PANEL, "mixed_coefficients", estimator=estimator, **EVERY_ROLE)
    x, y = fixed_columns(FRAME), FRAME.y.to_numpy()

    def height(covariance):
        if estimator == "reml":
            return restricted_log_likelihood(x, y, covariance)
        left = y - x @ gls(x, y, covariance)[0]
        volume = np.linalg.slogdet(2 * np.pi * covariance)[1]
        return -(volume + left @ np.linalg.solve(covariance, left)) / 2

    covariance = dense_covariance(FRAME, result, TERMS, TERMS)
    assert result.converged
    assert result.statistics["log_likelihood"] == pytest.approx(height(covariance), abs=1e-8)
    assert result.statistics["aic"] == pytest.approx(-2 * height(covariance) + 2 * (14 + 7))
    for ways in (([], []), (TERMS, []), ([], TERMS)):
        change = 1e-4 * dense_covariance(FRAME, result, *ways)
        assert abs(height(covariance + change) - height(covariance - change)) < 1e-7


def test_parts_solve_the_mixed_model_equations():
    result = fit(PANEL, "mixed_coefficients", **EVERY_ROLE)
    assert not result.warnings  # the dense equations need invertible dispersions
    z = matrix_of(FRAME, *TERMS)
    columns = np.hstack([fixed_columns(FRAME), blocks(z, FRAME.id), blocks(z, FRAME.t)])
    variance = result.statistics["sigma_error"] ** 2
    system = columns.T @ columns / variance
    for place, count, suffix in ((slice(14, 38), 12, ""), (slice(38, 58), 10, "_time")):
        prior = np.linalg.inv(dispersion_of(result, TERMS, suffix))
        system[place, place] += np.kron(np.eye(count), prior)
    errors, pick = np.linalg.inv(system), np.eye(58)
    solution = errors @ columns.T @ FRAME.y / variance
    wanted = {
        "id[2]": np.vstack([pick[:2] + pick[16:18], pick[3]]),
        "t[3]": pick[:2] + pick[42:44],
    }
    for name, rows in wanted.items():
        assert_allclose(result.parts[name].coefficients, rows @ solution, 1e-6)
        assert_allclose(result.parts[name].covariance_matrix, rows @ errors @ rows.T, 1e-6)
    assert_allclose(result.covariance_matrix, errors[:2, :2], 1e-6)
    assert_allclose(result.rows.fitted, columns @ solution, atol=1e-6)


def test_empty_lists_give_pooled_within_and_separate_fits():
    for lists, method in (([], "pooled"), (["Intercept"], "within")):
        result = fit(
            PANEL, "mixed_coefficients", formula="y ~ x", unit_specific=lists, estimator="reml"
        )
        plain = fit(PANEL, method, formula="y ~ x")
        assert result.estimate == pytest.approx(plain.estimate)
        assert result.std_error == pytest.approx(plain.std_error)
    result = fit(PANEL, "mixed_coefficients", formula="y ~ x", unit_specific=TERMS)
    separate = fit(PANEL, "unit_regressions", formula="y ~ x")
    assert result.parts["id[7]"].estimate == pytest.approx(separate.parts["id[7]"].estimate)


def test_a_large_level_and_odd_units_cost_no_digits():
    options = {"formula": "y ~ x + w", "random": TERMS}
    result = fit(PANEL, "mixed_coefficients", **options)
    moved = fit(
        changed(PANEL, y=FRAME.y + 1e7, x=FRAME.x * 1e6 + 1e9), "mixed_coefficients", **options
    )
    assert moved.std_error["x"] * 1e6 == pytest.approx(result.std_error["x"], rel=1e-5)


def test_no_dispersion_is_a_warning_and_a_trait_is_absorbed():
    frame = random_coefficients(spread=0).frame
    level = changed(
        random_coefficients(spread=0), y=frame.y - frame.groupby("id").y.transform("mean")
    )
    result = fit(level, "mixed_coefficients", formula="y ~ 1", random=["Intercept"])
    assert result.converged
    assert has_warning(result, "singular")
    within = fit(PANEL, "mixed_coefficients", formula="y ~ x + z", unit_specific=["Intercept"])
    assert within.dropped_terms == ("z",)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"random": ["x"], "unit_specific": ["x"]}, "both random"),
        ({"random": ["w"]}, "no term 'w'"),
        ({"covariance": "diagonal"}, "applies only"),
        ({"random_time": ["x"], "vcov": "bootstrap"}, "miss the variation"),
        ({"random": TERMS, "where": "t <= 2"}, "too few"),
    ],
)
def test_mixed_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(PANEL, "mixed_coefficients", formula="y ~ x", **options)


def test_predictive_density_is_the_dense_difference():
    options = {"formula": "y ~ x + w", "random": ["x"], "random_time": TERMS, "unit_specific": "w"}
    whole = fit(PANEL, "mixed_coefficients", **options)
    early = fit(PANEL, "mixed_coefficients", where="t <= 7", **options)
    pooled = fit(PANEL, "mixed_coefficients", formula="y ~ x")
    result = run_test(PANEL, "predictive_density", models=[pooled, whole], last_training_period=7)
    heights = [
        restricted_log_likelihood(
            fixed_columns(rows), rows.y.to_numpy(), dense_covariance(rows, early, ["x"], TERMS)
        )
        for rows in (FRAME, FRAME.query("t <= 7"))
    ]
    assert result.parts["model 2"].statistic == pytest.approx(heights[0] - heights[1], rel=1e-6)
    assert result.statistic == max(part.statistic for part in result.parts.values())


def test_predictive_density_refusals():
    own = fit(PANEL, "mixed_coefficients", formula="y ~ x", unit_specific=TERMS)
    shorter = fit(PANEL, "mixed_coefficients", formula="y ~ x", where="t > 1")
    pooled = fit(PANEL, "pooled", formula="y ~ x")
    cases = [([own], 10, "periods to predict"), ([own], 1, "do not identify")]
    cases += [([own, shorter], 7, "same rows"), ([pooled], 7, "mixed_coefficients")]
    for models, last, words in cases:
        with pytest.raises(PanelkitError, match=words):
            run_test(PANEL, "predictive_density", models=models, last_training_period=last)


def test_fixed_twoway_equals_sum_contrasts_when_unbalanced():
    result = fit(PANEL, "twoway_coefficients", formula="y ~ x", coefficients="fixed")
    x = matrix_of(FRAME, *TERMS)
    contrasts = [
        blocks(x, keys)[:, :-2] - np.tile(blocks(x, keys)[:, -2:], keys.nunique() - 1)
        for keys in (FRAME.id, FRAME.t)
    ]
    columns = np.hstack([x, *contrasts])
    values, bread = gls(columns, FRAME.y, np.eye(len(x)))
    variance = np.sum((FRAME.y - columns @ values) ** 2) / (len(x) - 42)
    pick = np.eye(42)
    wanted = [(result, pick[:2]), (result.parts["id[1]"], pick[:2] + pick[2:4])]
    for part, rows in [*wanted, (result.parts["t[1]"], pick[:2] + pick[24:26])]:
        assert_allclose(part.coefficients, rows @ values)
        assert_allclose(part.covariance_matrix, variance * rows @ bread @ rows.T)
        assert part.t_df == len(x) - 42


def test_fixed_twoway_refuses_a_term_that_is_the_same_within_periods():
    with pytest.raises(PanelkitError, match="not identified"):
        fit(PANEL, "twoway_coefficients", formula="y ~ x + t", coefficients="fixed")


@pytest.mark.parametrize("names", [TERMS, ["x"]])
def test_random_twoway_equals_dense_hildreth_houck_when_unbalanced(names):
    formula = "y ~ x" if names == TERMS else "y ~ x - 1"
    result = fit(PANEL, "twoway_coefficients", formula=formula)
    x, y = matrix_of(FRAME, *names), FRAME.y.to_numpy()
    makers = [
        np.eye(len(y)) - blocks(x, keys) @ np.linalg.pinv(blocks(x, keys))
        for keys in (FRAME.id, FRAME.t)
    ]
    assert result.statistics["sigma_error"] ** 2 == pytest.approx(
        y @ makers[0] @ makers[1] @ y / len(y)
    )
    for maker, key in zip(makers, ("var_time[x]", "var[x]"), strict=True):
        squares = maker**2 @ matrix_of(FRAME, *TERMS) ** 2
        slope = np.linalg.lstsq(squares, (maker @ y) ** 2, rcond=None)[0][1]
        assert result.statistics[key] == pytest.approx(max(slope, 0))
    covariance = dense_covariance(FRAME, result, names, names)
    values, bread = gls(x, y, covariance)
    assert_allclose(result.covariance_matrix, bread)
    own = (x * (FRAME.id == 3).to_numpy()[:, None]).T @ np.linalg.solve(covariance, y - x @ values)
    assert_allclose(result.parts["id[3]"].coefficients, values + dispersion_of(result, names) @ own)


def test_a_negative_twoway_variance_is_set_to_zero():
    result = fit(random_coefficients(2, spread=0), "twoway_coefficients", formula="y ~ x + w")
    assert has_warning(result, "set to zero")
    assert min(value for key, value in result.statistics.items() if "var" in key) == 0


SYSTEMATIC = {"formula": "y ~ x + w", "varying": TERMS, "drivers": ["z"]}
LONG = random_coefficients(n=6, periods=20)


def test_cross_correlated_systematic_equals_dense_gls():
    result = fit(LONG, "systematic_coefficients", cross_correlated=True, **SYSTEMATIC)
    frame = LONG.frame.assign(xz=lambda rows: rows.x * rows.z)
    own = blocks(matrix_of(frame, *TERMS), frame.id)
    first = np.hstack([own, matrix_of(frame, "w")])
    left = (frame.y - first @ np.linalg.pinv(first) @ frame.y).to_numpy().reshape(6, 20)
    covariance = np.kron(left @ left.T / 20, np.eye(20))
    covariance += own @ np.kron(np.eye(6), dispersion_of(result, TERMS)) @ own.T
    values, bread = gls(matrix_of(frame, *TERMS, "w", "z", "xz"), frame.y, covariance)
    assert result.terms == ["Intercept", "x", "w", "z", "x:z"]
    assert_allclose(result.coefficients, values)
    assert_allclose(result.covariance_matrix, bread, 1e-6)
    wald = values[3:] @ np.linalg.solve(bread[3:, 3:], values[3:])
    assert (result.parts["drivers"].statistic, result.parts["drivers"].df) == (
        pytest.approx(wald),
        2,
    )


def test_a_diagonal_error_covariance_gives_the_independent_fit():
    result = fit(LONG, "systematic_coefficients", **SYSTEMATIC)
    frame = LONG.frame.assign(xz=lambda rows: rows.x * rows.z)
    first = fit(LONG, "mixed_coefficients", formula="y ~ x + w", unit_specific=TERMS).rows
    errors = np.diag((first.residual**2).groupby(first.id).mean())
    loadings = matrix_of(frame, *TERMS) @ np.linalg.cholesky(dispersion_of(result, TERMS))
    x = matrix_of(frame, *TERMS, "w", "z", "xz")
    full = correlated_gls(Sample.select(LONG), x, frame.y.to_numpy(), loadings, errors)
    assert_allclose(full.values, result.coefficients)
    assert_allclose(np.sqrt(np.diag(full.covariance)), errors_of(result))


def test_a_driver_may_also_stand_in_the_formula():
    twice = fit(LONG, "systematic_coefficients", **{**SYSTEMATIC, "formula": "y ~ z + x + w"})
    once = fit(LONG, "systematic_coefficients", **SYSTEMATIC)
    assert twice.estimate == pytest.approx(once.estimate)
    assert twice.parts["drivers"].df == 2


def test_systematic_refusals():
    with pytest.raises(PanelkitError, match="constant within each entity, but w"):
        fit(LONG, "systematic_coefficients", formula="y ~ x", varying=["x"], drivers=["w"])
    with pytest.raises(PanelkitError, match="More periods than entities"):
        fit(random_coefficients(), "systematic_coefficients", cross_correlated=True, **SYSTEMATIC)
