from itertools import product

import numpy as np
import pytest
from scipy.special import logsumexp

from panelkit import PanelkitError, fit, run_test
from tests.methods.conditional.samples import dynamic_panel, wagepan, with_holes
from tests.support import errors_of, panel_of, with_frame

UNION = "union ~ married + lwage"
both_models = pytest.mark.parametrize("method", ["quadratic_exponential", "dynamic_logit_pcml"])


def test_closed_forms_for_three_periods():
    panel = dynamic_panel(np.random.default_rng(1), 1.0, periods=3)
    n = np.bincount(panel.frame.y.to_numpy().reshape(-1, 3) @ [4, 2, 1])

    def lag(**options):
        result = fit(panel, method="quadratic_exponential", formula="y ~ 1", **options)
        return result.estimate["lag(y, 1)"]

    assert lag(variant="qe1") == pytest.approx(np.log(n[0b110] / n[0b101]))
    assert lag() == pytest.approx(np.log((n[0b001] + n[0b110]) / (n[0b010] + n[0b101])))
    ratio = n[0b001] * n[0b110] / (n[0b010] * n[0b101])
    assert lag(time_dummies=True) == pytest.approx(np.log(ratio) / 2)


def enumerated_likelihood(frame, weight):
    """`weight(rows, z, lags)` is the log weight of the responses z of one entity."""
    total = 0.0
    for _, rows in frame.groupby("id"):
        responds = (rows.t.diff() == 1).to_numpy()
        places, y = np.flatnonzero(responds), rows.y.to_numpy(dtype=int)
        values = {"x": rows.x.to_numpy()[places], "mean": y.mean()}
        weights = []
        for z in [y[places], *product((0, 1), repeat=len(places))]:
            path = y.copy()
            path[places] = z
            if len(places) and path.sum() == y.sum():
                weights.append(weight(values, path[places], path[places - 1]))
        total += weights[0] - logsumexp(weights[1:]) if weights else 0
    return total


@pytest.mark.parametrize("variant", ["qe1", "qe2", "extended"])
def test_gaps_against_enumeration(variant):
    generator = np.random.default_rng(2)
    panel = with_holes(generator, dynamic_panel(generator, 0.5, n=120, periods=7))
    result = fit(panel, method="quadratic_exponential", formula="y ~ x", variant=variant)

    def weight(rows, z, lags):
        last = [z[-1], z[-1] * rows["x"][-1]] if variant == "extended" else []
        linked = (z == lags).sum() if variant == "qe2" else z @ lags
        return result.coefficients @ [z @ rows["x"], *last, linked]

    wanted = enumerated_likelihood(panel.frame, weight)
    assert result.statistics["log_likelihood"] == pytest.approx(wanted, rel=1e-10)


def test_pcml_without_covariates_uses_the_mean_of_the_entity():
    generator = np.random.default_rng(3)
    panel = with_holes(generator, dynamic_panel(generator, 0.5, n=120))
    result = fit(panel, method="dynamic_logit_pcml", formula="y ~ 1")
    gamma = result.estimate["lag(y, 1)"]
    wanted = enumerated_likelihood(
        panel.frame, lambda rows, z, lags: gamma * lags @ (z - rows["mean"])
    )
    assert result.statistics["log_likelihood"] == pytest.approx(wanted, rel=1e-10)
    one_step = fit(panel, method="dynamic_logit_pcml", formula="y ~ 1", vcov="cluster")
    assert result.std_error == pytest.approx(one_step.std_error)


def test_pcml_gives_no_initial_row_a_period_dummy():
    generator = np.random.default_rng(3)
    panel = with_holes(generator, dynamic_panel(generator, 0.5, n=200, periods=5))
    frame = panel.frame
    responds = frame.groupby("id").t.diff() == 1
    frame = frame.assign(**{f"d{time}": (frame.t == time) * responds * 1.0 for time in (3, 4, 5)})
    added = fit(panel, method="dynamic_logit_pcml", formula="y ~ x", time_dummies=True)
    formula = "y ~ x + d3 + d4 + d5"
    by_hand = fit(with_frame(panel, frame), method="dynamic_logit_pcml", formula=formula)
    assert added.coefficients == pytest.approx(by_hand.coefficients)
    assert errors_of(added) == pytest.approx(errors_of(by_hand))


def test_pcml_recovers_the_dynamic_logit():
    generator, fits = np.random.default_rng(4), []
    for _ in range(150):
        panel = with_holes(generator, dynamic_panel(generator, 0.5, periods=7), 0.1)
        fits.append(fit(panel, method="dynamic_logit_pcml", formula="y ~ x"))
    errors = np.array([one.coefficients for one in fits]) - [1.0, 0.5]
    assert np.abs(errors.mean(axis=0)).max() < 0.04
    ratios = errors / np.array([errors_of(one) for one in fits])
    assert ratios.std(axis=0) == pytest.approx([1, 1], abs=0.15)


def test_extended_drops_the_last_period_beside_period_dummies():
    options = {"formula": "union ~ lwage", "variant": "extended", "time_dummies": True}
    result = fit(wagepan(), method="quadratic_exponential", **options)
    dummies = [f"year[{year}]" for year in range(1982, 1988)]
    assert result.terms == ["lwage", *dummies, "last_period:lwage", "lag(union, 1)"]
    assert result.dropped_terms == ("last_period",)


@both_models
def test_spellings_and_origins_change_nothing(method):
    panel = wagepan(
        answer=lambda frame: frame.union.map({0: "no", 1: "yes"}), far=lambda f: f.lwage + 1e6
    )
    plain = fit(panel, method=method, formula=UNION)
    for formula in ("union ~ lag(union) + married + far", "answer ~ married + educ + lwage"):
        other = fit(panel, method=method, formula=formula)
        assert other.coefficients == pytest.approx(plain.coefficients, rel=1e-7)
        assert errors_of(other) == pytest.approx(errors_of(plain), rel=1e-6)
        assert other.n_obs == plain.n_obs


@both_models
def test_the_lag_is_estimated_when_every_covariate_is_dropped(method):
    result = fit(wagepan(), method=method, formula="union ~ educ")
    assert result.estimate == fit(wagepan(), method=method, formula="union ~ 1").estimate
    assert result.dropped_terms == ("educ",)


@both_models
def test_bootstrap_agrees_with_the_sandwich(method):
    drawn = fit(wagepan(), method=method, formula=UNION, vcov="bootstrap", replications=100)
    analytic = fit(wagepan(), method=method, formula=UNION)
    assert drawn.std_error == pytest.approx(analytic.std_error, rel=0.25)


@both_models
def test_hundreds_of_periods(method):
    panel = dynamic_panel(np.random.default_rng(5), 0.0, n=30, periods=400)
    result = fit(panel, method=method, formula="y ~ x")
    assert (np.abs(result.coefficients - [1, 0]) < 3.5 * errors_of(result)).all()
    assert errors_of(result).max() < 0.07


@both_models
def test_errors(method):
    panel = wagepan(before=lambda frame: frame.groupby("nr").union.shift())
    with pytest.raises(PanelkitError, match=r"before equals lag\(union, 1\)"):
        fit(panel, method=method, formula="union ~ before")
    with pytest.raises(PanelkitError, match="informative"):
        fit(panel, method=method, formula=UNION, where="year == 1980")
    absorbing = panel_of(y=np.arange(6) > np.arange(50)[:, None] % 5)
    with pytest.raises(PanelkitError, match=r"separation: lag\(y, 1\)|do not identify"):
        fit(absorbing, method=method, formula="y ~ 1")


def test_a_lag_that_no_sequence_informs_is_refused():
    # After an initial 0, neither 01 nor 10 has two ones in a row.
    panel = panel_of(y=np.array([[0, 0, 1], [0, 1, 0]] * 20))
    with pytest.raises(PanelkitError, match="do not identify"):
        fit(panel, method="quadratic_exponential", formula="y ~ 1", variant="qe1")


@pytest.mark.parametrize("variant", ["qe1", "qe2", "extended"])
def test_state_dependence_keeps_its_size_under_gaps(variant):
    generator, p_values = np.random.default_rng(6), []
    for _ in range(200):
        panel = with_holes(generator, dynamic_panel(generator, 0.0))
        result = run_test(panel, method="state_dependence", formula="y ~ x", variant=variant)
        p_values.append(result.p_value)
    assert 0.015 <= np.mean(np.array(p_values) < 0.05) <= 0.1


def test_state_dependence_is_signed():
    panel = dynamic_panel(np.random.default_rng(7), -1.0)
    less, greater = (
        run_test(panel, method="state_dependence", formula="y ~ x", alternative=side)
        for side in ("less", "greater")
    )
    assert less.statistic < -4
    assert less.df is None
    assert less.p_value == pytest.approx(1 - greater.p_value, abs=1e-12)
    assert less.p_value < 1e-4


def test_state_dependence_of_a_model_uses_its_covariance():
    options = {"formula": UNION, "time_dummies": True, "where": "educ > 10"}
    model = fit(wagepan(), method="quadratic_exponential", **options)
    direct = run_test(wagepan(), method="state_dependence", **options)
    reused = run_test(wagepan(), method="state_dependence", model=model)
    assert reused.statistics == pytest.approx(direct.statistics)
    assert reused.n_obs == direct.n_obs
    classical = fit(wagepan(), method="quadratic_exponential", vcov="classical", **options)
    found = run_test(wagepan(), method="state_dependence", model=classical)
    assert found.p_value == pytest.approx(classical.p_value["lag(union, 1)"], abs=0)


def test_state_dependence_refuses_what_it_would_ignore():
    panel = wagepan()
    bare = fit(panel, method="quadratic_exponential", formula=UNION, vcov="none")
    for options, words in [
        ({}, "exactly one"),
        ({"model": bare, "formula": UNION}, "exactly one"),
        ({"model": bare, "variant": "qe1"}, "only with `formula`"),
        ({"model": bare}, "no standard errors"),
        ({"model": fit(panel, method="conditional_ml", formula=UNION)}, "needs a model fitted by"),
    ]:
        with pytest.raises(PanelkitError, match=words):
            run_test(panel, method="state_dependence", **options)


def test_halliday_keeps_its_size():
    generator, p_values = np.random.default_rng(8), []
    for _ in range(300):
        panel = dynamic_panel(generator, 0.0, n=1000, beta=0.0)
        p_values.append(run_test(panel, method="halliday", formula="y ~ 1").p_value)
    assert 0.02 <= np.mean(np.array(p_values) < 0.05) <= 0.09


def test_halliday_by_hand():
    counts = {"110": 30, "101": 10, "010": 20, "001": 20, "111": 7}
    y = np.array([list(map(int, key)) for key, count in counts.items() for _ in range(count)])
    result = run_test(panel_of(y=y), method="halliday", formula="y ~ 1", alternative="greater")
    assert result.statistic == pytest.approx(0.25 / np.sqrt(0.75 * 0.25 / 40 + 0.25 / 40))
    assert result.p_value == pytest.approx(result.parts["triple[2]"].p_value)
    assert result.p_value < 0.01
    assert result.statistics == {"n_triples": 1, "n_informative": 80}


def test_halliday_skips_dates_without_changes_and_ignores_covariates():
    panel = dynamic_panel(np.random.default_rng(9), 0.0, periods=4)
    frame = panel.frame.assign(x=np.nan)
    frame.loc[frame.t == 1, "y"] = False
    panel = with_frame(panel, frame)
    result = run_test(panel, method="halliday", formula="y ~ x")
    assert list(result.parts) == ["triple[3]"]
    assert "ignores x" in result.warnings[0]
    assert "around 2" in result.warnings[1]
    with pytest.raises(PanelkitError, match="informative"):
        run_test(panel, method="halliday", formula="y ~ 1", where="t == 3")
