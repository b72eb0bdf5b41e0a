"""Synthetic control with predictors, and synthetic difference in differences."""

from itertools import combinations

import numpy as np
import pytest

from panelkit import PanelkitError, fit, read_panel
from panelkit.methods.treatment._convex import _by_active_set, _by_dual
from tests.methods.dependent_panels import assert_coverage, warns
from tests.support import external_file, open_panel, panel_of, with_frame

PREDICTORS = [{"variable": "a"}, {"variable": "b", "from": 2, "to": 5}]


def regions(seed=1):
    generator = np.random.default_rng(seed)
    a, b, y = generator.normal(size=(3, 9, 1)) + generator.normal(size=(3, 9, 14)) / 3
    a[0] += 3
    return {"a": a, "b": b, "y": y + a}


def control(columns, **options):
    options = {"outcome": "y", "treated": 1, "treated_from": 11, "starts": 4, **options}
    return fit(panel_of(**columns), "synthetic_control", **{"predictors": PREDICTORS, **options})


def test_the_importance_is_the_best_of_a_grid():
    columns = regions()
    result = control(columns)
    table = np.array([columns["a"][:, :10].mean(axis=1), columns["b"][:, 1:5].mean(axis=1)])
    gaps, misfits = (table[:, 1:] - table[:, :1]) / table.std(axis=1)[:, None], []
    for log in np.linspace(-4, 4, 161):
        weights = _by_active_set(gaps * [[1], [10**log]])
        misfits.append(np.mean((columns["y"][0] - weights @ columns["y"][1:])[:10] ** 2))
    assert result.statistics["rmspe_before"] ** 2 <= min(misfits) * (1 + 1e-6)
    assert result.parts["balance_treated"].estimate == pytest.approx(
        {"a[1–10]": table[0, 0], "b[2–5]": table[1, 0]}
    )
    synthetic = table[:, 1:] @ result.parts["weights"].coefficients
    assert result.parts["balance_synthetic"].coefficients == pytest.approx(synthetic)


def test_outcomes_choose_among_exact_matches():
    columns = regions()
    for values in columns.values():
        values[0] = np.array([0.2, 0.3, 0.4, 0.1]) @ values[2:6]
    weights = control(columns).parts["weights"].coefficients
    assert weights == pytest.approx([0, 0.2, 0.3, 0.4, 0.1, 0, 0, 0], abs=1e-6)


def test_doubtful_predictors():
    columns = regions()
    columns["b"][4, :6] = columns["b"][5, 2] = np.nan
    result = control(columns, placebo=True, starts=1, seed=2)
    assert warns(result, "Dropped id 5: no value of b[2–5]")
    placebos = next(one for one in result.figures if one.title == "Placebo gaps")
    assert [one.role for one in placebos.series] == ["background"] * 7 + ["main"]
    assert warns(control(columns, predictors=[{"variable": "a", "to": 12}]), "treated periods")
    for predictors, words in [
        ([{"variable": "a", "from": 20, "to": 21}], "has no value"),
        ([{"variable": "t"}], "same for all"),
        ([{"variable": "a"}] * 2, "twice"),
        (None, "only with `predictors`"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            control(columns, predictors=predictors)


def test_placebo_errors_are_the_spread_of_the_controls_effects():
    columns, options = regions(), {"predictors": None, "starts": 40}
    result = control(columns, placebo=True, placebo_errors=True, **options)
    placebos = [control(columns, treated=one, where="id > 1", **options) for one in range(2, 10)]
    assert result.std_error["att"] == pytest.approx(np.std([one.coefficients for one in placebos]))
    assert result.p_value == control(columns, placebo=True, **options).p_value


def test_entities_are_found_by_their_labels():
    panel = read_panel(external_file("smoking.dta"), entity="state", time="year")
    options = {"outcome": "cigsale", "treated_from": 1989, "controls": ["Utah", "nevada", 4]}
    result = fit(panel, "synthetic_control", treated="California", **options)
    assert result.parts["weights"].terms == ["4", "21", "34"]


def test_the_dual_gives_the_penalised_weights():
    gaps = np.random.default_rng(1).normal(0.5, 3, (12, 200)).cumsum(axis=0)
    assert _by_dual(gaps) == pytest.approx(
        _by_active_set(np.vstack([gaps, np.eye(200)])), abs=1e-10
    )


def factor_panel(seed, count=30, treated=3):
    generator = np.random.default_rng(seed)
    y = generator.normal(size=(count, 2)) @ generator.normal(size=(2, 12)).cumsum(axis=1)
    d = (np.c_[:count] < treated) * (np.arange(12) >= 9.0)
    return panel_of(y=y + d + generator.normal(size=y.shape), d=1.0 * d)


def synthetic(panel, **options):
    return fit(panel, "synthetic_did", **{"formula": "y ~ 1", "treatment": "d", **options})


def test_the_effect_is_a_weighted_two_way_regression():
    panel = factor_panel(1)
    result = synthetic(panel, vcov="none")
    by_entity = np.append([1 / 3] * 3, result.parts["weights"].coefficients)
    by_period = np.append(result.parts["time_weights"].coefficients, [1 / 3] * 3)
    frame = panel.frame.assign(w=np.outer(by_entity, by_period).ravel())
    weighted = panel_of(**{name: frame[name].values.reshape(30, 12) for name in "ydw"})
    expected = fit(weighted, "within", formula="y ~ d", effects="twoway", weights="w")
    assert result.estimate["att"] == pytest.approx(expected.estimate["d"])
    assert result.rows.query("id <= 3 and t > 9").residual.mean() == pytest.approx(
        expected.estimate["d"]
    )


def test_covariates_are_taken_out_by_their_slopes_among_the_untreated():
    plain = factor_panel(3)
    x = np.random.default_rng(0).normal(size=plain.n_obs) + plain.frame["d"]
    panel = with_frame(plain, plain.frame.assign(x=x, y=plain.frame["y"] + 2 * x))
    result = synthetic(panel, formula="y ~ x + t", replications=5)
    slope = fit(panel, "within", formula="y ~ x", effects="twoway", where="d == 0").estimate["x"]
    expected = synthetic(panel, formula=f"I(y - {slope!r} * x) ~ 1", replications=5)
    assert result.parts["covariates"].estimate == pytest.approx({"x": slope})
    assert result.estimate == pytest.approx(expected.estimate)
    assert result.std_error == pytest.approx(expected.std_error)
    assert list(result.dropped_terms) == ["t"]
    assert result.n_obs == plain.n_obs


def test_few_placebos_are_enumerated():
    panel = open_panel("cigar", "state", "year")
    options = {"formula": "sales ~ 1", "where": "state < 12"}
    result = synthetic(panel, treatment="state == 5 and year >= 89", **options)
    options |= {"where": "state < 12 and state != 5", "vcov": "none"}
    placebos = [
        synthetic(panel, treatment=f"state == {state} and year >= 89", **options).estimate["att"]
        for state in result.parts["weights"].terms
    ]
    assert result.std_error["att"] == pytest.approx(np.std(placebos))
    assert warns(result, "only 8 controls")


def test_synthetic_did_doubts_and_refusals():
    panel = factor_panel(2)
    assert warns(synthetic(panel, vcov="jackknife"), "fewer than 7 treated")
    assert warns(synthetic(panel, treatment="d == 1 or id == 9", vcov="none"), "id 9: no untreated")
    for options, words in [
        ({"treatment": "d == 1 or id == 9 and t > 5"}, "staggered over 6, 10"),
        ({"treatment": "id < 20 and t > 9"}, "more controls than treated"),
        ({"treatment": "id < 3 and t > 1"}, "two periods before"),
        ({"where": "id + t > 2"}, "balanced"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            synthetic(panel, **options)


@pytest.mark.slow
def test_placebo_errors_cover_the_effect():
    fits = [synthetic(factor_panel(seed, 50), replications=50) for seed in range(150)]
    assert_coverage(fits, "att", 1)


def plain_did(panel, **options):
    options = {"formula": "y ~ 1", "treatment": "d", "vcov": "placebo", **options}
    return fit(panel, "difference_in_differences", **options)


def test_plain_placebo_errors_are_the_spread_over_every_placebo():
    panel = factor_panel(1)
    result = plain_did(panel, where="id < 10")
    placebos = [
        plain_did(panel, treatment=f"id in {list(one)} and t > 9", where="3 < id < 10", vcov="none")
        for one in combinations(range(4, 10), 3)
    ]
    assert result.std_error["att"] == pytest.approx(np.std([one.coefficients for one in placebos]))
    assert result.details["covariance"] == "placebo"
    assert warns(result, "only 6 controls")
    assert not plain_did(panel).warnings


def test_plain_placebos_keep_the_covariates_slopes():
    plain = factor_panel(3)
    x = np.random.default_rng(0).normal(size=plain.n_obs) + plain.frame["d"]
    panel = with_frame(plain, plain.frame.assign(x=x, y=plain.frame["y"] + 2 * x))
    result = plain_did(panel, formula="y ~ t + x")
    expected = plain_did(panel, formula=f"I(y - {result.estimate['x']!r} * x) ~ 1")
    assert result.std_error["att"] == pytest.approx(expected.std_error["att"])
    assert result.figures[1].horizontal == pytest.approx(result.estimate["att"])
    assert np.isnan(result.std_error["x"])


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"treatment": "d == 1 or id == 9 and t > 5"}, "adopt at once"),
        ({"treatment": "d == 1 or id == 9"}, "adopt at once"),
        ({"treatment": "d == 1 and t < 12"}, "stays on"),
        ({"treatment": "id < 20 and t > 9"}, "more controls than treated"),
        ({"where": "id + t > 2"}, "balanced"),
        ({"weights": "id"}, "count alike"),
        ({"estimator": "imputation"}, "count alike"),
    ],
)
def test_plain_placebos_refuse_other_designs(options, words):
    with pytest.raises(PanelkitError, match=words):
        plain_did(factor_panel(2), **options)


def test_the_controls_dots_average_to_each_estimate():
    panel = factor_panel(1)
    matched = control(regions(), treated=4, starts=1, placebo_errors=True)
    for result in (plain_did(panel), synthetic(panel, vcov="none"), matched):
        (dots,) = result.figures[-1].series
        assert np.dot(dots.sizes, dots.y) == pytest.approx(result.estimate["att"])
        assert [name.split()[-1] for name in dots.x][:4] in (list("4567"), list("1235"))
