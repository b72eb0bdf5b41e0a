"""Known groups, and the classifier Lasso."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.optimize import minimize

from panelkit import PanelkitError, fit
from panelkit.methods.varying_coefficients._classifier_lasso import Losses, fit_centre
from tests.methods.varying_coefficients.simulated import changed, has_warning, with_holes
from tests.support import panel_of


def two_groups(seed=1, gap=1.5, periods=80):
    random = np.random.default_rng(seed)
    x, noise = random.normal(size=(2, 24, periods))
    high = (np.arange(24) % 3 == 0)[:, None]
    y = 2 * high + (1 + gap * high) * x + 0.5 * noise
    return with_holes(panel_of(y=y, x=x, kind=np.where(high, "high", "low")))


PANEL = two_groups()


@pytest.mark.parametrize(("effects", "method"), [("entity", "within"), ("none", "pooled")])
def test_known_and_latent_groups_equal_separate_fits(effects, method):
    known = fit(PANEL, "grouped_coefficients", formula="y ~ x", groups="kind", effects=effects)
    latent = fit(PANEL, "grouped_coefficients", formula="y ~ x", effects=effects, max_groups=3)
    low, high = (
        fit(PANEL, method, formula="y ~ x", where=f"kind == '{kind}'") for kind in ("low", "high")
    )
    for part in (known.parts["group[high]"], latent.parts["group[2]"]):
        assert part.estimate == pytest.approx(high.estimate)
        assert part.std_error == pytest.approx(high.std_error)
        assert part.details["members"] == "1, 4, 7, 10, 13, 16, 19, 22"
    assert_allclose(latent.coefficients, (2 * low.coefficients + high.coefficients) / 3)
    assert_allclose(
        latent.covariance_matrix, (4 * low.covariance_matrix + high.covariance_matrix) / 9
    )


def test_the_units_of_the_outcome_do_not_change_the_groups():
    result = fit(PANEL, "grouped_coefficients", formula="y ~ x", n_groups=3)
    scaled = fit(
        changed(PANEL, y=PANEL.frame.y * 1e4), "grouped_coefficients", formula="y ~ x", n_groups=3
    )
    assert scaled.rows.group.equals(result.rows.group)


def test_auto_finds_one_group_or_warns_at_its_limit():
    assert (
        fit(two_groups(gap=0), "grouped_coefficients", formula="y ~ x").statistics["n_groups"] == 1
    )
    assert has_warning(fit(PANEL, "grouped_coefficients", formula="y ~ x", max_groups=2), "larger")


def test_auto_warns_where_noise_alone_makes_groups():
    result = fit(two_groups(gap=0, periods=10), "grouped_coefficients", formula="y ~ x")
    assert result.statistics["n_groups"] > 1
    assert has_warning(result, "pure noise")


def test_a_huge_penalty_empties_a_group():
    result = fit(PANEL, "grouped_coefficients", formula="y ~ x", n_groups=2, penalty=1e6)
    assert result.statistics["n_groups"] == 1
    assert has_warning(result, "empty")


def test_the_convex_step_matches_a_general_optimiser():
    random = np.random.default_rng(1)
    own, roots, weights = (
        random.normal(size=(5, 2)),
        random.normal(size=(5, 6, 2)),
        random.uniform(1, 6, 5),
    )
    curvatures = roots.transpose(0, 2, 1) @ roots

    def objective(point):
        centre, chosen = point[:2], point[2:].reshape(5, 2)
        loss = np.einsum("ik,ikl,il->", chosen - own, curvatures, chosen - own) / 2
        return loss + weights @ np.sqrt(((chosen - centre) ** 2).sum(axis=1) + 1e-12)

    best = minimize(objective, np.append([0, 0], own), jac="3-point", tol=1e-9).x
    centre, distances = fit_centre(Losses(own, *np.linalg.eigh(curvatures)), weights, np.zeros(2))
    assert (distances == 0).any()
    assert_allclose(centre, best[:2], atol=1e-3)
    assert_allclose(distances, np.linalg.norm(best[2:].reshape(5, 2) - best[:2], axis=1), atol=1e-3)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"groups": "t"}, "constant within each entity"),
        ({"groups": "kind", "n_groups": 2}, "applies only"),
        ({"n_groups": 30}, "only 24 entities"),
        ({"vcov": "bootstrap"}, "Set `n_groups`"),
        ({"groups": "kind", "formula": "y ~ I(x * (kind == 'low') + 0.1 * id)"}, "Group high"),
    ],
)
def test_refusals(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(PANEL, "grouped_coefficients", **{"formula": "y ~ x", **options})
