import numpy as np
import pandas as pd
import pytest

from panelkit import Panel, PanelkitError, fit
from tests.methods.designs import cluster_sandwich, dummies
from tests.support import errors_of


def surveys(count=3000):
    generator = np.random.default_rng(0)
    born, sex, wave = (generator.integers(size, size=count) for size in (4, 2, 6))
    x = np.exp(
        0.5 * generator.normal(size=(4, 2, 6))[born, sex, wave] + 0.3 * generator.normal(size=count)
    )
    frame = pd.DataFrame({"id": np.arange(count), "wave": wave, "born": born, "sex": sex, "x": x})
    frame["y"] = np.log(x) + born - sex + generator.normal(size=count)
    frame["kind"] = generator.choice(["a", "b", "c"], count)
    return Panel(frame, entity="id", time="wave")


def cohorts(formula, panel=None, **options):
    options = {"cohort": ["born", "sex"]} | options
    return fit(panel or surveys(), method="pseudo_panel", formula=formula, **options)


def cell_means(frame):
    frame = frame.assign(cohort=2 * frame.born + frame.sex, log_x=np.log(frame.x))
    frame = frame.join(pd.get_dummies(frame.pop("kind")))
    return Panel(frame.groupby(["cohort", "wave"]).mean(), entity="cohort", time="wave")


def test_the_weighted_fit_is_2sls_with_cell_dummies_as_instruments():
    frame = surveys().frame
    cohort = 2 * frame.born + frame.sex
    cells, x = dummies(6 * cohort + frame.wave), np.column_stack([np.log(frame.x), dummies(cohort)])
    expected = np.linalg.lstsq(cells @ np.linalg.lstsq(cells, x)[0], frame.y)[0][0]
    result = cohorts("y ~ log(x)")
    assert result.estimate["log(x)"] == pytest.approx(expected)
    assert (result.n_obs, result.n_entities) == (48, 8)
    assert "median cell" in result.warnings[0]
    assert not cohorts("y ~ log(x)", cohort="born").warnings


def test_shifts_act_on_cell_means_and_do_not_cross_a_missing_cell():
    frame = surveys().frame.query("not (born == 0 and wave == 2)")
    panel = Panel(frame, entity="id", time="wave")
    result = cohorts("diff(y) ~ lead(log(x), 1) + lag(kind, 1)", panel, weighting="none")
    formula = "diff(y) ~ lead(log_x, 1) + lag(b, 1) + lag(c, 1)"
    within = fit(cell_means(frame), method="within", formula=formula)
    assert result.terms == ["lead(log(x), 1)", "lag(kind, 1)[b]", "lag(kind, 1)[c]"]
    assert result.coefficients == pytest.approx(within.coefficients)
    assert errors_of(result) == pytest.approx(errors_of(within))


def test_clusters_are_cohorts():
    cells = cell_means(surveys().frame).frame
    x = np.column_stack([cells.x, dummies(cells.cohort)])
    residuals = cells.y - x @ np.linalg.lstsq(x, cells.y)[0]
    expected = cluster_sandwich(x, residuals.to_numpy(), cells.cohort)[0, 0]
    result = cohorts("y ~ x", weighting="none", vcov="cluster")
    assert result.covariance_matrix[0, 0] == pytest.approx(expected)


def test_the_bootstrap_of_individuals_agrees_with_the_formula():
    drawn = cohorts("y ~ log(x)", vcov="bootstrap", replications=60)
    assert errors_of(drawn) == pytest.approx(errors_of(cohorts("y ~ log(x)")), rel=0.4)


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ log(lag(x, 1))", {}, "outermost"),
        ("y ~ x", {"min_cell": 5000}, "min_cell"),
        ("y ~ x", {"cohort": "wave"}, "recur"),
    ],
)
def test_what_cannot_be_fitted_is_refused(formula, options, words):
    with pytest.raises(PanelkitError, match=words):
        cohorts(formula, **options)
