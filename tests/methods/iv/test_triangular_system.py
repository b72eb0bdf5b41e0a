"""`triangular_system`, by maximum likelihood and by purged instruments."""

import numpy as np
import pytest

import panelkit
from panelkit.numerics.optimize import jacobian
from tests.methods.iv.designs import changed, coverage, matrix, siblings, warned
from tests.support import errors_of, with_frame

THREE = {"a": "y1 ~ x", "b": "y2 ~ y1 + x", "c": "y3 ~ y1 + x"}
FOUR = THREE | {"d": "y4 ~ y1 + y2 + y3 + x"}
TRUTH = {"b.y1": 0.1, "c.y1": 0.08, "d.y1": 0.2, "d.y2": 0.3, "d.y3": -0.4, "c.x": 0.2}
PURGED = {"estimator": "purged_iv", "vcov": "none"}


def triangular(panel, equations=THREE, **options):
    return panelkit.fit(panel, method="triangular_system", equations=equations, **options)


def by_equation(result, statistic):
    return np.array([part.statistics[statistic] for part in result.parts.values()])


def test_unequal_groups_maximise_the_dense_likelihood():
    panel = siblings(n=400, missing=0.25)
    frame = panel.frame
    result = triangular(panel, THREE | {"c": "y3 ~ y1 + other"})
    sizes = frame.groupby("id").x.transform("size").to_numpy()
    columns = [
        matrix(frame, *names) for names in (["1", "x"], ["1", "y1", "x"], ["1", "y1", "other"])
    ]
    y = matrix(frame, "y1", "y2", "y3")

    def log_likelihood(point):
        *slopes, loadings, sigmas, omega = np.split(point, [2, 5, 8, 11, 14])
        errors = y - np.column_stack([x @ b for x, b in zip(columns, slopes, strict=True)])
        total, factor = 0.0, np.outer(loadings, loadings)
        for size in np.unique(sizes):
            covariance = np.kron(np.eye(size), omega**2 * factor + np.diag(sigmas**2))
            covariance += np.kron(np.ones((size, size)), factor)
            stacked = errors[sizes == size].reshape(-1, 3 * size)
            total += len(stacked) * np.linalg.slogdet(2 * np.pi * covariance)[1]
            total += np.sum(stacked @ np.linalg.inv(covariance) * stacked)
        return -total / 2

    variances = [by_equation(result, name) for name in ("loading", "sigma_error")]
    point = np.hstack([result.coefficients, *variances, result.statistics["sigma_omega"]])
    hessian = jacobian(lambda near: jacobian(log_likelihood, near)[0], point)
    assert result.statistics["log_likelihood"] == pytest.approx(log_likelihood(point), rel=1e-12)
    assert jacobian(log_likelihood, point) == pytest.approx(0, abs=1e-3)
    assert errors_of(result) == pytest.approx(np.diag(np.linalg.inv(-hessian))[:8] ** 0.5, rel=5e-3)


@pytest.mark.parametrize("options", [{}, PURGED])
def test_a_large_sample_gives_the_truth_for_an_equation_with_every_earlier_outcome(options):
    result = triangular(siblings(n=60_000, missing=0.1), FOUR, **options)
    assert {term: result.estimate[term] for term in TRUTH} == pytest.approx(TRUTH, abs=0.025)
    loadings = by_equation(result, "relative_loading" if options else "loading")
    assert loadings == pytest.approx([1, 0.6, 0.4, 0.5], abs=0.04)
    assert not result.warnings


def test_an_outcome_that_depends_on_an_equation_only_indirectly_is_not_its_instrument():
    panel = changed(siblings(n=20_000), y5=lambda frame: frame.y4 + frame.other)
    four = triangular(panel, FOUR, **PURGED)
    five = triangular(panel, FOUR | {"e": "y5 ~ y4 + x"}, **PURGED)
    assert {term: five.estimate[term] for term in four.terms} == pytest.approx(four.estimate)
    assert five.estimate["e.y4"] == pytest.approx(1, abs=0.1)


def test_purged_instruments_drop_groups_of_one():
    panel = siblings(missing=0.4)
    shared = panel.frame[panel.frame.groupby("id").x.transform("size") > 1]
    result = triangular(panel, **PURGED)
    assert result.dropped_rows == {"alone in its group": panel.n_obs - len(shared)}
    assert result.estimate == triangular(with_frame(panel, shared), **PURGED).estimate


def test_purged_instruments_are_bootstrapped_by_default():
    panel = siblings(n=1000)
    result = triangular(panel, estimator="purged_iv")
    assert "199 samples" in result.details["covariance"]
    samples = [triangular(siblings(seed, n=1000), **PURGED).coefficients for seed in range(100)]
    assert errors_of(result) == pytest.approx(np.std(samples, axis=0), rel=0.3)
    assert result.parts["b"].std_error["y1"] == pytest.approx(result.std_error["b.y1"])
    few = [
        triangular(panel, estimator="purged_iv", replications=5, seed=seed) for seed in (1, 1, 2)
    ]
    assert few[0].std_error == few[1].std_error != few[2].std_error


def test_units_origins_and_signs_do_not_matter():
    panel = siblings()
    moved = changed(panel, y1=1e4 - 1e6 * panel.frame.y1, x=panel.frame.x / 1e6 + 0.01)
    before, after = triangular(panel), triangular(moved)
    assert after.estimate["b.y1"] * -1e6 == pytest.approx(before.estimate["b.y1"], rel=1e-5)
    assert after.std_error["b.y1"] * 1e6 == pytest.approx(before.std_error["b.y1"], rel=1e-5)
    expected = by_equation(before, "loading") * [1e6, -1, -1]
    assert by_equation(after, "loading") == pytest.approx(expected, rel=1e-5)


def test_wald_and_hausman():
    panel = changed(siblings(n=1000), y3=lambda frame: frame.y3 - 0.08 * frame.y1)
    ml = triangular(panel)
    test = panelkit.run_test(panel, method="wald", model=ml, restrictions="b.y1 = c.y1")
    assert test.statistics["estimate"] == pytest.approx(ml.estimate["b.y1"] - ml.estimate["c.y1"])
    restricted = triangular(panel, THREE | {"c": "y3 ~ x"})
    test = panelkit.run_test(panel, method="hausman", models=[ml, restricted], terms=["b.y1"])
    assert test.df == 1
    assert test.p_value > 0.05


def test_a_variance_at_zero_draws_a_warning():
    results = [triangular(siblings(seed, omega=0.0)) for seed in range(6)]
    at_zero = [result.statistics["sigma_omega"] == 0 for result in results]
    assert any(at_zero)
    assert [warned(result, "own factor is zero") for result in results] == at_zero


@pytest.mark.parametrize("seed", range(15))
def test_a_singular_information_matrix_is_not_a_converged_estimate(seed):
    """With no group mean of its own, `other` carries no factor and so identifies nothing."""
    panel = siblings(seed, members=2)
    frame = panel.frame
    pairs = frame.groupby("id")[["y1", "y2"]].transform("mean")
    basis = np.hstack([pairs, frame[["y1", "y2"]], np.ones((len(frame), 1))])
    other = frame.other - basis @ np.linalg.lstsq(basis, frame.other)[0]
    result = triangular(
        changed(panel, other=other), {"a": "y1 ~ 1", "b": "y2 ~ y1", "c": "other ~ 1"}
    )
    assert not result.converged
    assert warned(result, "information matrix is singular")


def test_weak_purged_instruments_draw_a_warning():
    """An outcome without the factor is no instrument, though its error-laden purge seems one."""
    irrelevant = THREE | {"c": "other ~ y1 + x"}
    for seed in range(20):
        result = triangular(siblings(seed), irrelevant, **PURGED)
        assert warned(result, "weak for the equation 'b'")


@pytest.mark.parametrize("options", [{}, PURGED])
def test_groups_without_a_common_factor_are_refused(options):
    panel = siblings()
    outcomes = panel.frame[["y1", "y2", "y3"]]
    deviations = outcomes - outcomes.groupby(panel.frame.id).transform("mean")
    with pytest.raises(panelkit.PanelkitError, match="no group factor"):
        triangular(changed(panel, **deviations), **options)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"where": "t == 1"}, "not identified: no group has two"),
        ({"equations": {"a": "y1 ~ x"}}, "not identified"),
        ({"equations": THREE | {"a": "y1 ~ y3"}}, "not triangular"),
        ({"equations": THREE | {"c": "y3 ~ I(y1^2)"}}, "not triangular"),
        ({"equations": THREE | {"c": "y2 ~ x"}}, "same outcome"),
        ({"equations": THREE | {"c": "I(y1 + y2) ~ x"}}, "follows exactly"),
        ({"equations": THREE | {"c": "y3 ~ y2"}, **PURGED}, "do not reach.*estimator: ml"),
        ({"estimator": "purged_iv", "vcov": "classical"}, "no classical covariance"),
        ({"replications": 50}, "applies only"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(panelkit.PanelkitError, match=words):
        triangular(siblings(), **options)


@pytest.mark.slow
def test_maximum_likelihood_covers_the_truth():
    results = [triangular(siblings(seed, n=1500, missing=0.2), FOUR) for seed in range(300)]
    assert all(result.converged for result in results)
    assert coverage(results, TRUTH) == pytest.approx(0.95, abs=0.04)
