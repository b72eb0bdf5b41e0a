import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit.inference.scores import Scores
from panelkit.numerics import sandwich
from panelkit.numerics.groups import Groups, shifted_rows


def rows(missing):
    generator = np.random.default_rng(0)
    entities, periods = np.nonzero(generator.random((7, 9)) >= missing)
    x, residuals = generator.normal(size=(len(periods), 3)), generator.normal(size=len(periods))
    return entities, periods, x, residuals


@pytest.mark.parametrize("order", [1, -1])
def test_cluster_sums(order):
    entities, _, x, residuals = rows(0.3)
    groups, scores = Groups.of(entities[::order] * 1000), x * residuals[:, None]
    expected = scores.T @ (groups.codes[:, None] == groups.codes) @ scores
    assert_allclose(sandwich.outer_sum(scores, groups), expected)
    assert_allclose(sandwich.outer_sum(sandwich.score_sums(x, residuals, groups)), expected)


@pytest.mark.parametrize("lags", [0, 1, 3, 50])
def test_bartlett_weights_follow_time_inside_an_entity(lags):
    entities, periods, scores, _ = rows(0.3)
    weights = np.maximum(1 - np.abs(periods[:, None] - periods) / (lags + 1), 0)
    expected = scores.T @ (weights * (entities[:, None] == entities)) @ scores
    assert_allclose(sandwich.bartlett_sum(scores, entities, periods, lags), expected)


@pytest.mark.parametrize("missing", [0, 0.2])
def test_panel_corrected_sum(missing):
    entities, periods, x, residuals = rows(missing)
    wide = np.full((7, 9), np.nan)
    wide[entities, periods] = residuals
    pairs = np.nanmean(wide[:, None] * wide, axis=2)
    expected = x.T @ (pairs[np.ix_(entities, entities)] * (periods[:, None] == periods)) @ x
    found = sandwich.panel_corrected_sum(x, residuals, Groups.of(entities), Groups.of(periods))
    assert_allclose(found, expected)


def test_stock_watson_sum():
    entities, _, x, residuals = rows(0)
    blocks = zip(x.reshape(7, 9, 3), residuals.reshape(7, 9), strict=True)
    bias = np.mean([own.T @ own / 9 * (errors @ errors / 8) for own, errors in blocks], axis=0)
    expected = 63 * 8 / 7 * (x.T @ np.diag(residuals**2) @ x / 53 - bias / 8)
    assert_allclose(sandwich.stock_watson_sum(x, residuals, Groups.of(entities), 53), expected)


@pytest.mark.parametrize("distance", [-9, -2, 0, 1, 3, 8])
def test_shifted_rows_follow_time(distance):
    entities, periods, _, _ = rows(0.3)
    row_of = {key: row for row, key in enumerate(zip(entities, periods, strict=True))}
    expected = [row_of.get((entity, period - distance), -1) for entity, period in row_of]
    assert shifted_rows(entities, periods, distance).tolist() == expected


def test_a_sandwich_of_scores_survives_nearly_collinear_terms():
    generator = np.random.default_rng(0)
    x, errors = generator.normal(size=(2, 500))
    years = generator.integers(1990, 2000, 500).astype(float)

    def variance(year):
        design = np.column_stack([x, np.ones(500), year, year**2])
        root = np.linalg.inv(np.linalg.qr(design, mode="r"))
        scores = Scores(None, design * errors[:, None], root @ root.T)
        return sandwich.outer_sum(scores.influence(scores.values))[0, 0]

    assert variance(years) == pytest.approx(variance(years - 1995), rel=1e-7)
