"""Weights, clusters, absorbed effects and ancillary parameters in every variant of the models
of discrete, count, censored and duration outcomes."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

from panelkit import Panel, PanelkitError, fit


@cache
def frame():
    generator, (n, t) = np.random.default_rng(1), (160, 5)
    ids, periods = np.indices((n, t))
    x, w, error, other = generator.normal(size=(4, n, t))
    effect, drift = generator.normal(size=(n, 1)), generator.normal(size=(n, t)).cumsum(axis=1)
    latent, selected = 0.7 * x + effect + error, 0.4 + w + 0.5 * (effect + error) + other > 0
    duration = generator.weibull(1.4, (n, t)) * np.exp(-0.4 * x - 0.5 * effect)
    mean = np.exp(0.6 + 0.4 * x + 0.5 * effect) * generator.gamma(2, 0.5, (n, t))
    stays = np.roll(1.3 + w + 0.4 * np.roll(error, -1, 1) + other > 0, 1, axis=1) | (periods == 0)
    columns = {
        "id": ids,
        "t": periods,
        "x": x,
        "w": w,
        "y": latent,
        "d": latent > 0,
        "drifting": latent + drift > 0,
        "level": np.digitize(latent, [-0.8, 0.6]),
        "share": 1 / (1 + np.exp(-latent)),
        "hours": np.maximum(latent + 0.5, 0),
        "count": generator.poisson(mean) * (w + 2 * other > -2),
        "selected": selected,
        "wage": np.where(selected, latent, np.nan),
        "days": np.ceil(4 * np.minimum(duration, 2.5)),
        "ended": duration < 2.5,
        "exit": latent > 1.3,
        "at_risk": np.cumsum(latent > 1.3, axis=1) == (latent > 1.3),
        "present": stays.cumprod(axis=1),
        "region": ids % 40,
        "zone": generator.integers(4, size=(n, t)),
        "by_entity": 1 + ids % 3,
        "by_row": generator.integers(1, 4, (n, t)),
    }
    table = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    return table.astype(dict.fromkeys(table.select_dtypes(bool), int))


def fitted(options, table=None, **more):
    return fit(Panel(frame() if table is None else table, entity="id", time="t"), **options | more)


def model(method, formula, **options):
    return {"method": method, "formula": formula, **options}


def each(models):
    names = ["-".join(map(str, one.values())).replace(" ", "") for one in models]
    return pytest.mark.parametrize("options", models, ids=names)


SELECTION, SPELLS = {"selection": "selected ~ x + w"}, {"event": "ended"}
BY_ROW = [
    model("discrete_pooled", "d ~ x", family="probit"),
    model("discrete_pooled", "level ~ x", family="ordered_logit"),
    model("discrete_pooled", "level ~ x", family="multinomial_logit"),
    model("negative_binomial", "count ~ x", variance="nb1"),
    model("excess_zeros", "count ~ x", zero=["w"], family="negative_binomial"),
    model("excess_zeros", "count ~ x", zero=["w"], form="inflated"),
    model("tobit", "hours ~ x", right=2.0),
    model("tobit", "hours ~ x", sample="truncated"),
    model("tobit", "hours ~ x", estimator="two_step"),
    model("symmetric_trimming", "I(hours + 1) ~ x", left=1.0),
    model("heckman_selection", "wage ~ x", **SELECTION),
    model("heckman_selection", "wage ~ x", **SELECTION, estimator="ml"),
    model("parametric_hazard", "days ~ x", **SPELLS),
    model("parametric_hazard", "days ~ x", baseline="exponential", estimator="least_squares"),
    model("proportional_hazard", "days ~ x", **SPELLS),
    model("proportional_hazard", "days ~ x", **SPELLS, ties="breslow", strata=["zone"]),
]
BY_ENTITY = [
    model("discrete_random_effects", "level ~ x", family="ordered_probit", correlated="mundlak"),
    model("discrete_dynamic", "d ~ x", initial="heckman"),
    model("discrete_dynamic", "d ~ x", initial="equilibrium"),
    model("discrete_fixed_effects", "d ~ x", bias_correction="analytical", family="probit"),
    model("discrete_fixed_effects", "d ~ x", bias_correction="jackknife"),
    model("discrete_fixed_effects", "d ~ x + lag(d, 1)", bias_correction="modified"),
    model("latent_ar1", "drifting ~ x", nodes=41),
    model("dynamic_logit_conditional", "d ~ x"),
    model("probit_minimum_distance", "d ~ x", where="t < 3"),
    model("conditional_ml", "level ~ x", family="ordered_logit"),
    model("conditional_ml", "count ~ x", family="poisson"),
    model("conditional_ml", "count ~ x", family="poisson", likelihood="pairwise"),
    model("conditional_ml", "y ~ x", family="gaussian", vcov="classical"),
    model("conditional_ml", "y ~ x", family="gaussian", likelihood="pairwise"),
    model("quadratic_exponential", "d ~ x", variant="extended"),
    model("dynamic_logit_pcml", "d ~ x"),
    model("random_effects_poisson", "count ~ x"),
    model("random_effects_poisson", "count ~ x", distribution="normal"),
    model("random_effects_negative_binomial", "count ~ x"),
    model("conditional_negative_binomial", "count ~ x"),
    model("count_gmm", "count ~ x", instruments=["x", "lag(x, 1)"], steps=1),
    model("count_gmm", "count ~ x", instruments=["x", "lag(x, 1)"], transformation="wooldridge"),
    model("parametric_hazard", "days ~ x", **SPELLS, frailty="gamma"),
    model("proportional_hazard", "days ~ x", **SPELLS, frailty="gamma", ties="breslow"),
    model("proportional_hazard", "days ~ x", **SPELLS, effects="entity"),
    model("random_effects_tobit", "hours ~ x"),
    model("trimmed_fixed_effects", "hours ~ x"),
    model("attrition_ml", "y ~ x", retention=["w"], where="present == 1"),
    model("correlated_effects_selection", "wage ~ x", **SELECTION, vcov="cluster"),
    model("random_effects_selection", "wage ~ x", **SELECTION, where="t < 3", nodes=6),
]
ABSORBING = [
    model("discrete_pooled", "d ~ x", family="probit"),
    model("discrete_pooled", "share ~ x", fractional=True, weights="by_row"),
    model("negative_binomial", "count ~ x", exposure="by_row"),
    model("tobit", "hours ~ x", right=2.0, weights="by_row", vcov="cluster"),
    model("discrete_hazard", "exit ~ x", where="at_risk == 1"),
]


def assert_same(one, other, tolerance=1e-4):
    def close(values):
        return pytest.approx(values, rel=tolerance, abs=1e-6, nan_ok=True)

    assert one.parameters == close(other.parameters)
    assert one.parameter_covariance_matrix == close(other.parameter_covariance_matrix)
    for name in other.statistics.keys() - {"iterations"}:
        assert one.statistics[name] == close(other.statistics[name]), name
    assert (one.n_obs, one.n_entities) == (other.n_obs, other.n_entities)


@each(BY_ROW)
def test_frequencies_equal_repeated_rows(options):
    table = frame()
    copies = (table.assign(t=3 * table.t + copy)[table.by_row > copy] for copy in range(3))
    repeated = pd.concat(copies)
    for vcov in ("cluster" if options["method"] == "symmetric_trimming" else "classical", "robust"):
        weighted = fitted(options, weights="by_row", weight_type="frequency", vcov=vcov)
        assert_same(weighted, fitted(options, repeated, vcov=vcov))


@each(BY_ENTITY)
def test_frequencies_equal_repeated_entities(options):
    table = frame()
    copies = (table.assign(id=3 * table.id + copy)[table.by_entity > copy] for copy in range(3))
    clustered = {"vcov": "cluster"} if options["method"] != "dynamic_logit_pcml" else {}
    options = clustered | options
    weighted = fitted(options, weights="by_entity", weight_type="frequency")
    assert_same(weighted, fitted(options, pd.concat(copies)))


@each(BY_ENTITY[::6])
def test_a_weight_that_changes_within_an_entity_is_refused(options):
    with pytest.raises(PanelkitError, match="by_row must be constant"):
        fitted(options, weights="by_row")


@each(BY_ENTITY[7:10] + BY_ENTITY[19:21] + BY_ENTITY[25:27])
def test_clusters_of_identical_entities_count_once(options):
    table = frame().assign(pair=frame().id)
    doubled = pd.concat([table, table.assign(id=table.id + 1000)])
    options |= {"bandwidth": 1.0} if options["method"] == "dynamic_logit_conditional" else {}
    paired = fitted(options, doubled, vcov={"type": "cluster", "by": "pair"})
    assert paired.std_error == pytest.approx(fitted(options, vcov="cluster").std_error, rel=1e-4)


@each(ABSORBING)
def test_absorbed_levels_and_slopes_equal_their_dummies(options):
    absorbed = fitted(options, absorb=["by_entity", {"by": "zone", "slopes": ["w"]}])
    dummies = fitted(options, formula=options["formula"] + " + C(by_entity) + C(zone)*w")
    for key in ("estimate", "std_error"):
        assert getattr(absorbed, key)["x"] == pytest.approx(getattr(dummies, key)["x"], rel=1e-6)
    for name in dummies.statistics.keys() - {"iterations"}:
        expected = pytest.approx(dummies.statistics[name], rel=1e-6, nan_ok=True)
        assert absorbed.statistics[name] == expected, name
    np.testing.assert_allclose(absorbed.rows.fitted, dummies.rows.fitted, rtol=1e-6)
    assert not any("each group" in warning for warning in absorbed.warnings)


def test_absorbed_entities_are_the_fixed_effects_logit_and_warn():
    absorbed = fitted(model("discrete_pooled", "d ~ x", absorb=["id"], vcov="classical"))
    direct = fitted(model("discrete_fixed_effects", "d ~ x"))
    assert absorbed.estimate == pytest.approx(direct.estimate)
    assert absorbed.std_error == pytest.approx(direct.std_error)
    assert "5.0 rows for each" in absorbed.warnings[0]


def test_ancillary_parameters_share_the_covariance_and_the_bootstrap():
    options = model("heckman_selection", "wage ~ x", **SELECTION, estimator="ml", vcov="cluster")
    result, drawn = fitted(options), fitted(options, vcov="bootstrap", replications=30)
    names = ["Intercept", "x", "selection:Intercept", "selection:x", "selection:w"]
    assert list(result.parameters) == [*names, "sigma_error", "error_correlation", "rho"]
    errors = np.sqrt(np.diag(result.parameter_covariance_matrix))
    assert errors[4] == pytest.approx(result.parts["selection"].std_error["w"])
    assert errors[-1] == pytest.approx(result.statistics["error_correlation_std_error"])
    assert np.sqrt(np.diag(drawn.parameter_covariance_matrix)) == pytest.approx(errors, rel=0.45)
    assert result.statistics["aic"] == pytest.approx(14 - 2 * result.statistics["log_likelihood"])


def test_the_sandwich_of_both_selection_steps_agrees_with_the_jackknife():
    options = model("correlated_effects_selection", "wage ~ x", **SELECTION, where="t < 2")
    table = pd.concat(frame().assign(id=frame().id + 1000 * copy) for copy in range(20))
    table["region"] = pd.factorize(table.id)[0] // 20 % 8 * 20 + table.id % 20
    table = table[table.region < 60]
    sandwich = fitted(options, table, vcov={"type": "cluster", "by": "region"})
    jackknife = fitted(options, table, vcov={"type": "jackknife", "by": "region"})
    assert sandwich.std_error == pytest.approx(jackknife.std_error, rel=0.25)


def test_exposure_in_the_conditional_poisson_is_that_of_poisson():
    options = {"formula": "count ~ x", "exposure": "by_row", "vcov": "classical"}
    conditional = fitted(options, method="conditional_ml", family="poisson")
    direct = fitted(options, method="poisson", effects="entity")
    assert conditional.estimate == pytest.approx(direct.estimate)
    assert conditional.std_error == pytest.approx(direct.std_error)


def test_conventions_of_stata_in_durations():
    cox = model("proportional_hazard", "days ~ x", **SPELLS)
    assert fitted(cox, conventions="stata").estimate == fitted(cox, ties="breslow").estimate
    assert fitted(cox, conventions="stata", ties="efron").estimate == fitted(cox).estimate
    weibull = model("parametric_hazard", "days ~ x", **SPELLS, vcov="robust")
    ours, stata = fitted(weibull), fitted(weibull, conventions="stata")
    assert stata.std_error["x"] == pytest.approx(ours.std_error["x"] * np.sqrt(800 / 799))
    gain = stata.statistics["log_likelihood"] - ours.statistics["log_likelihood"]
    assert gain == pytest.approx(np.log(frame().days) @ frame().ended)


@each(
    [
        model("discrete_pooled", "state ~ x"),
        model("discrete_pooled", "state ~ x", family="ordered_logit"),
        model("conditional_ml", "state ~ x", family="ordered_logit"),
        model("quadratic_exponential", "state ~ x"),
        model("heckman_selection", "y ~ x", selection="state ~ x + w"),
        model("proportional_hazard", "days ~ x", event="state"),
    ]
)
def test_the_label_that_counts_as_one_is_named_unless_it_is_plain(options):
    def doubts(zero, one):
        table = frame().assign(state=np.where(frame().d, one, zero))
        return [text for text in fitted(options, table).warnings if "taken as 1" in text]

    assert "'unemployed' is taken as 1" in doubts("unemployed", "employed")[0]
    assert "'no' is taken as 1" in doubts("no", "Yes")[0]
    assert doubts("No", "Yes") == []


def test_the_weighted_tobit_sandwich_agrees_with_the_jackknife():
    options = model("tobit", "hours ~ x", weights="by_entity ^ 3", weight_type="sampling")
    jackknife = fitted(options, vcov={"type": "jackknife", "by": "region"})
    sandwich = fitted(options, vcov={"type": "cluster", "by": "region"})
    assert sandwich.std_error == pytest.approx(jackknife.std_error, rel=0.05)
