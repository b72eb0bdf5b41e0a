import numpy as np
import pytest

from panelkit.errors import EstimationError
from panelkit.estimators.binary import binary_model, fit_binary
from panelkit.inference.likelihood import refuse_separation, running_off, scaled
from panelkit.numerics.links import LINKS
from panelkit.numerics.optimize import Evaluation, jacobian, maximize
from panelkit.sample.design import ADDED, Design

every_link = pytest.mark.parametrize("link", list(LINKS))


def design_of(**columns):
    matrix = np.column_stack([np.ones(len(next(iter(columns.values())))), *columns.values()])
    return Design(matrix, ["Intercept", *columns], ["Intercept", *[ADDED] * len(columns)])


def draw(link, rows=500):
    generator = np.random.default_rng(1)
    x = generator.normal(size=rows)
    return generator, x, 1.0 * (generator.uniform(size=rows) < LINKS[link].cdf(x - 0.5))


@every_link
def test_link_derivatives_match_differences_and_survive_the_tails(link):
    functions, index = LINKS[link], np.linspace(-6, 3, 10)
    information = 0
    for y in (np.zeros(10), np.ones(10)):
        terms, above, below = (functions.terms(y, index + shift) for shift in (0, 1e-5, -1e-5))
        assert terms.first[0] == pytest.approx((above.value - below.value) / 2e-5, abs=1e-8)
        bend = (above.first[0] - below.first[0]) / 2e-5
        assert terms.second[0][0] == pytest.approx(bend, abs=1e-8)
        information += np.exp(terms.value) * terms.first[0] ** 2
        far = functions.terms(y[:2], np.array([-900.0, 900.0]))
        assert np.isfinite([far.value, far.first[0], far.second[0][0]]).all()
    assert functions.weight(index) == pytest.approx(information)
    assert functions.quantile(functions.cdf(index)) == pytest.approx(index, abs=1e-6)


@every_link
@pytest.mark.parametrize("information", ["expected", "observed"])
def test_weights_repeat_rows_and_an_offset_shifts_a_slope(link, information):
    generator, x, y = draw(link)
    times = generator.integers(0, 4, len(x))
    plain = fit_binary(design_of(x=x.repeat(times)), y.repeat(times), link, information=information)
    fit = fit_binary(
        design_of(x=x), y, link, offset=2 * x, weights=1e-20 * times, information=information
    )
    assert fit.coefficients + np.array([0, 2]) == pytest.approx(plain.coefficients)
    covariances = [
        one.unscale @ np.linalg.solve(one.maximum.information, one.unscale.T)
        for one in (fit, plain)
    ]
    assert 1e-20 * covariances[0] == pytest.approx(covariances[1])
    assert 1e20 * fit.maximum.value == pytest.approx(plain.maximum.value)


@every_link
def test_influence_is_the_derivative_in_a_rows_weight(link):
    _, x, y = draw(link)
    columns = design_of(x=5 + 3 * x)

    def refit(weight):
        return fit_binary(columns, y, link, weights=np.r_[weight, np.ones(499)]).coefficients

    influence = fit_binary(columns, y, link, information="observed").influence
    assert influence[0] == pytest.approx(jacobian(refit, np.ones(1))[:, 0], rel=1e-4)


@every_link
def test_units_and_origin_do_not_matter(link):
    _, x, y = draw(link)
    plain = fit_binary(design_of(x=x), y, link)
    for factor, shift in ((1e-12, 0), (1e12, 0), (1, 1e7)):
        fit = fit_binary(design_of(x=factor * x + shift), y, link)
        assert fit.maximum.converged
        assert factor * fit.coefficients[1] == pytest.approx(plain.coefficients[1])


@every_link
@pytest.mark.parametrize("rows", [40, 20_000])
@pytest.mark.parametrize("kind", ["complete", "continuous", "ones", "zeros", "one row"])
def test_separation_names_the_term(link, rows, kind):
    generator, x, y = draw(link, rows)
    some = generator.uniform(size=rows) < 0.3
    leak = {
        "complete": 2 * y,
        "continuous": (2 * y - 1) * generator.uniform(size=rows),
        "ones": y * some,
        "zeros": (1 - y) * some,
        "one row": 1.0 * (np.arange(rows) == 0),
    }[kind]
    with pytest.raises(EstimationError, match=r"separation: (x, )?leak predict"):
        fit_binary(design_of(x=x, leak=leak), y, link)
    fit = fit_binary(design_of(x=x, leak=leak), y, link, allow_separation=True)
    assert "leak" in running_off(fit.maximum, fit.names)


@every_link
def test_separation_is_seen_without_an_analytic_hessian(link):
    generator, x, y = draw(link)
    columns = design_of(x=x, leak=y * (generator.uniform(size=500) < 0.3))
    model = binary_model(scaled(columns).matrix, y, LINKS[link])

    def objective(point):
        found = model.pooled(point)
        return Evaluation.of_scores(found.value, found.scores)

    with pytest.raises(EstimationError, match="separation: leak"):
        refuse_separation(maximize(objective, np.zeros(3)), columns.names)


@every_link
def test_a_strong_or_an_outlying_regressor_is_not_separation(link):
    generator, x, y = draw(link, 2000)
    sharp = 1.0 * (x + 0.01 * generator.normal(size=2000) > 0)
    assert fit_binary(design_of(x=x), sharp, link).maximum.converged
    plain = fit_binary(design_of(x=x[1:]), y[1:], link)
    x[0], y[0] = 1e6, 1
    assert fit_binary(design_of(x=x), y, link).coefficients == pytest.approx(plain.coefficients)


def test_nearly_collinear_terms_are_fitted_or_named():
    generator, x, y = draw("logit")
    other = generator.normal(size=500)
    plain = fit_binary(design_of(x=x, z=other), y, "logit")
    close = fit_binary(design_of(x=x, z=x + 1e-6 * other), y, "logit")
    assert close.maximum.converged
    assert 1e-6 * close.coefficients[2] == pytest.approx(plain.coefficients[2], rel=1e-4)
    with pytest.raises(EstimationError, match="x, z are too nearly collinear"):
        fit_binary(design_of(x=x, z=x + 1e-9 * other), y, "logit")


def test_an_outcome_without_variation_is_named():
    with pytest.raises(EstimationError, match="no variation in union"):
        fit_binary(design_of(x=np.arange(5.0)), np.ones(5), outcome="union")
