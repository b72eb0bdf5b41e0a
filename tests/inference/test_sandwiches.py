"""Multi-way, spatial and weak-instrument statistics, against their definitions."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.linalg import sqrtm

from panelkit import Panel, PanelkitError, fit
from panelkit.methods.registry import get_method
from tests.support import errors_of, panel_of


def test_the_repair_of_two_way_clustering_ignores_units():
    generator = np.random.default_rng(0)
    x, y = generator.normal(size=(2, 40, 6))
    model = {
        "formula": "y ~ x",
        "time_dummies": True,
        "vcov": {"type": "cluster", "by": ["id", "t"]},
    }
    plain, scaled = (fit(panel_of(y=y, x=x * unit), "within", **model) for unit in (1, 1e4))
    assert "negative eigenvalues" in " ".join(plain.warnings)
    assert_allclose(errors_of(scaled) * [1e4, *[1] * 5], errors_of(plain), rtol=1e-8)
    assert np.linalg.eigvalsh(plain.covariance_matrix)[0] > -1e-12


def located():
    generator = np.random.default_rng(1)
    north, east = generator.uniform(40, 50, (60, 1)), generator.uniform(170, 190, (60, 1))
    x = generator.normal(size=(60, 3))
    east = np.where(east > 180, east - 360, east)  # across the date line
    return panel_of(y=generator.poisson(np.exp(x)), x=x, lat=north, lon=east)


def test_conley_errors_of_a_likelihood_sum_over_near_pairs():
    vcov = {"type": "conley", "latitude": "lat", "longitude": "lon", "cutoff": 150}
    frame, result = located().frame, fit(located(), "poisson", formula="y ~ x", vcov=vcov)
    north, east = np.radians(frame[["lat", "lon"]].to_numpy().T)
    haversine = np.sin((north[:, None] - north) / 2) ** 2
    haversine += np.outer(np.cos(north), np.cos(north)) * np.sin((east[:, None] - east) / 2) ** 2
    near = 2 * 6371 * np.arcsin(np.sqrt(haversine)) <= 150
    x = np.column_stack([np.ones(len(frame)), frame.x])
    bread = np.linalg.inv(x.T * result.rows.fitted.to_numpy() @ x)
    scores = x * result.rows.residual.to_numpy()[:, None]
    assert_allclose(result.covariance_matrix, bread @ scores.T @ near @ scores @ bread, rtol=1e-6)


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"latitude": "lon", "longitude": "lat", "cutoff": 100}, "swapped"),
        ({"latitude": "lat", "longitude": "lon", "cutoff": 9000}, "Lower `cutoff`"),
        ({"latitude": "lat", "longitude": "lon"}, "needs"),
    ],
)
def test_bad_conley_settings_are_refused(settings, words):
    with pytest.raises(PanelkitError, match=words):
        fit(located(), "pooled", formula="y ~ x", vcov={"type": "conley", **settings})


def test_kleibergen_paap_equals_the_papers_formula():
    generator = np.random.default_rng(2)
    z = generator.normal(size=(300, 3))
    x = z @ [[0.5, 0.1], [0.2, 0.3], [0, 0.1]] + generator.normal(size=(300, 2)) * (
        1 + z[:, :1] ** 2
    )
    frame = pd.DataFrame(np.hstack([z, x]), columns=list("abcpq")).assign(
        y=generator.normal(size=300), id=np.arange(300), t=1
    )
    model = {"formula": "y ~ p + q - 1", "endogenous": ["p", "q"], "instruments": list("abc")}
    panel = Panel(frame, entity="id", time="t")
    result = fit(panel, "panel_iv", estimator="pooled", vcov="robust", **model)
    z, x = (one @ np.linalg.inv(sqrtm(one.T @ one)) for one in (z, x))
    theta = z.T @ x
    left, _, right = np.linalg.svd(theta)
    selection = np.kron(right[1:], left[:, 1:].T)
    scores = np.einsum("nj,nl->njl", x - z @ theta, z).reshape(300, -1) @ selection.T
    rest = selection @ theta.ravel(order="F")
    wald = rest @ np.linalg.solve(scores.T @ scores, rest)
    assert result.statistics["kleibergen_paap"] == pytest.approx(wald / 3 * (300 - 3) / 300)


def test_the_schema_offers_each_method_its_own_covariances():
    def offered(name):
        return str(get_method(name).options.model_json_schema())

    assert "'stock_watson'" in offered("within")
    assert "'stock_watson'" not in offered("poisson")
    assert "'jackknife'" in offered("poisson")
