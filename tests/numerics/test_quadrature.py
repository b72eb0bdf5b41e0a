import numpy as np
import pytest

import panelkit
from panelkit.numerics.effect_fit import fit_normal_effect
from panelkit.numerics.groups import Groups
from panelkit.numerics.index_model import IndexModel, RowTerms
from panelkit.numerics.optimize import jacobian, maximize
from panelkit.numerics.quadrature import NormalEffect, normal_rule
from tests.support import panel_of


def draw(sigma, seed=1, count=60):
    generator = np.random.default_rng(seed)
    entities = Groups.of(np.repeat(np.arange(count), generator.integers(1, 7, count)))
    rows = len(entities.codes)
    x = np.column_stack([np.ones(rows), generator.normal(size=rows)])
    index = x @ [0.5, 1] + sigma * entities.expand(generator.normal(size=count))
    return generator, entities, x, index


def gaussian_model(x, y):
    """Normal errors, whose log standard deviation is the ancillary parameter."""

    def likelihood(rows, index, ancillary):
        scale = np.exp(ancillary[0])
        error = (y[rows, None] - index) / scale
        value = -(error**2) / 2 - ancillary[0] - np.log(2 * np.pi) / 2
        bend = np.broadcast_to(-1 / scale**2, index.shape)
        second = [[bend], [-2 * error / scale, -2 * error**2]]
        return RowTerms(value, [error / scale, error**2 - 1], second)

    return IndexModel(x, likelihood, [np.ones((len(y), 1))])


def gaussian_log_likelihood(x, y, entities, parameters):
    residuals, variance = y - x @ parameters[:2], np.exp(2 * parameters[2])
    total = variance + entities.sizes * parameters[3] ** 2
    squares = residuals @ residuals - (parameters[3] ** 2 * entities.sums(residuals) ** 2) @ (
        1 / total
    )
    logs = np.log(total).sum() + (len(y) - entities.count) * np.log(variance)
    return -(squares / variance + logs + len(y) * np.log(2 * np.pi)) / 2


@pytest.mark.parametrize("nodes", [3, 25, 400])
def test_rule_has_the_normal_moments(nodes):
    points, log_weights = normal_rule(nodes)
    assert [np.exp(log_weights) @ points**power for power in (0, 2, 4)] == pytest.approx([1, 1, 3])


@pytest.mark.parametrize("start", [0.05, -1.0, 20.0])
def test_normal_errors_give_the_closed_form_maximum(start):
    generator, entities, x, index = draw(sigma=3)
    y = index + generator.normal(size=len(index))
    fit = fit_normal_effect(gaussian_model(x, y), entities, np.array([0, 0, 0, start]))

    def exact(parameters):
        return np.array([gaussian_log_likelihood(x, y, entities, parameters)])

    top = fit.maximum
    assert top.converged
    assert fit.sigma == top.parameters[3] > 2
    assert top.value == pytest.approx(exact(top.parameters)[0], abs=1e-8)
    assert jacobian(exact, top.parameters) == pytest.approx(np.zeros((1, 4)), abs=1e-4)
    curvature = jacobian(lambda point: jacobian(exact, point)[0], top.parameters)
    assert top.information == pytest.approx(-curvature, abs=5e-3)
    assert np.corrcoef(fit.effects, entities.means(index - x @ [0.5, 1]))[0, 1] > 0.9


def test_derivatives_with_loadings_match_differences():
    generator, entities, x, index = draw(sigma=1)
    model = gaussian_model(x, index + generator.normal(size=len(index)))
    integral = NormalEffect(model, entities, generator.uniform(size=(len(x), 2)))
    point = np.array([0.3, 0.8, 0.1, 0.9, -0.4])
    placement = integral.place(point)
    found = integral.evaluate(point, placement, 7)
    scores = jacobian(lambda near: integral.log_likelihoods(near, placement, 7), point)
    hessian = jacobian(lambda near: integral.evaluate(near, placement, 7).gradient, point)
    assert found.scores == pytest.approx(scores, abs=1e-7)
    assert found.information == pytest.approx(-hessian, abs=1e-6)


def test_no_entity_variance_ends_at_the_pooled_fit():
    generator, entities, x, index = draw(sigma=0)
    model = gaussian_model(x, index + entities.demean(generator.normal(size=len(index))))
    fit = fit_normal_effect(model, entities, np.array([0, 0, 0, 1.0]))
    assert fit.at_boundary
    assert fit.maximum.value == pytest.approx(maximize(model.pooled, np.zeros(3)).value)


def test_large_counts_match_a_fine_grid_and_too_few_nodes_are_doubled():
    generator, entities, x, index = draw(sigma=2.5)
    y = generator.poisson(np.exp(index)).astype(float)

    def likelihood(rows, index, _):
        mean = np.exp(index)
        return RowTerms(y[rows, None] * index - mean, [y[rows, None] - mean], [[-mean]])

    fit = fit_normal_effect(IndexModel(x, likelihood), entities, np.array([0, 0, 1.0]), nodes=2)
    grid = np.linspace(-7, 7, 5601)
    shifted = (x @ fit.maximum.parameters[:2])[:, None] + fit.sigma * grid
    joint = np.add.reduceat(y[:, None] * shifted - np.exp(shifted), entities.first) - grid**2 / 2
    exact = np.logaddexp.reduce(joint, axis=1) + np.log(0.0025 / np.sqrt(2 * np.pi))
    assert fit.maximum.converged
    assert fit.nodes > 3
    assert fit.maximum.value == pytest.approx(exact.sum(), abs=0.02)


@pytest.mark.parametrize("nodes", [2, 5, 25])
@pytest.mark.parametrize("noise", [1e-2, 1e-4])
@pytest.mark.parametrize("seed", [1, 2])
def test_narrow_posteriors_give_the_closed_form_maximum_and_errors(seed, noise, nodes):
    generator, entities, x, index = draw(sigma=1, seed=seed)
    y = index + noise * generator.normal(size=len(index))
    fit = fit_normal_effect(gaussian_model(x, y), entities, np.array([0.5, 1, -0.4, 0.7]), nodes)
    # Each effect is all but observed, and the error's scale comes from the rows within entities.
    count, within = entities.count, len(y) - entities.count
    expected = [fit.sigma**2 / count, 1 / (2 * within), fit.sigma**2 / (2 * count)]
    variances = np.diag(np.linalg.inv(fit.maximum.information))
    assert fit.maximum.converged
    assert fit.sigma == pytest.approx(entities.means(y - x[:, 1]).std(), rel=1e-3)
    assert variances[[0, 2, 3]] == pytest.approx(expected, rel=5e-3)


def test_a_large_effect_is_found_from_few_nodes():
    generator = np.random.default_rng(2)
    x = generator.normal(size=(5, 100, 5))
    latent = 0.3 * x.sum(axis=0) + 8 * generator.normal(size=(100, 1))
    y = 1 * (latent + generator.normal(size=(100, 5)) > 0)
    panel = panel_of(y=y, **dict(zip("abcde", x, strict=True)))
    options = {"method": "discrete_random_effects", "formula": "y ~ a + b + c + d + e"}
    few, usual = (panelkit.fit(panel, family="probit", nodes=n, **options) for n in (3, 25))
    assert few.converged
    assert few.estimate == pytest.approx(usual.estimate, abs=0.01)


def test_errors_that_cancel_across_entities_do_not_end_the_doubling():
    """Here 25 and 50 nodes give the same total by chance, and 25 put σ at 7.32."""
    generator = np.random.default_rng(1)
    x = generator.normal(size=(5, 100, 5))
    index = 0.3 * x.sum(axis=0) + 8 * generator.normal(size=(100, 1))
    terms = {f"x{number}": values for number, values in enumerate(x)}
    panel = panel_of(y=1 * (index + generator.normal(size=(100, 5)) > 0), **terms)
    spec = {"family": "probit", "formula": f"y ~ {' + '.join(terms)}"}
    usual, finest = (
        panelkit.fit(panel, method="discrete_random_effects", nodes=nodes, **spec).statistics
        for nodes in (25, 200)
    )
    assert usual["sigma_entity"] == pytest.approx(finest["sigma_entity"], rel=5e-3)
