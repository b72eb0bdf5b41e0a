"""`diagnose` on simulated panels whose truth is known. What it suggests must also run."""

import numpy as np
import pytest

import panelkit
from panelkit.guidance.advice import conclude
from panelkit.guidance.checks import CORRELATED, PREFIX, DiagnoseSpec, plan_checks
from panelkit.results import ModelResult, TestResult
from panelkit.simulation.designs import DESIGNS
from tests.support import panel_of


@pytest.fixture
def diagnose(tmp_path):
    def run(formula, columns, **settings):
        panel = panel_of(**columns)
        panel.frame.to_parquet(tmp_path / "data.parquet")
        data = {"path": tmp_path / "data.parquet", "entity": "id", "time": "t"}
        spec = {"formula": formula, "level": 0.01, **settings}
        diagnosis = panelkit.evaluate({"data": data, "diagnose": spec}).diagnosis
        assert panelkit.fit(panel, **diagnosis.model).converged
        return diagnosis

    return run


def drawn(design, **values):
    y, x = DESIGNS[design].parse(values).draw(np.random.default_rng(1))
    return {"y": y.T, "x": x.T}


def linear(n, periods, effect=1.0, correlation=0.0, slope_spread=0.0, factor=0.0, trend=0.0):
    generator = np.random.default_rng(1)
    own, slopes, loadings = generator.standard_normal((3, n, 1))
    x, errors = generator.standard_normal((2, n, periods))
    x += correlation * own
    common = factor * (1 + loadings / 3) * generator.standard_normal(periods)
    signal = (1 + slope_spread * slopes) * x + trend * np.arange(periods)
    return {"y": effect * own + signal + common + errors, "x": x}


@pytest.mark.parametrize(
    ("truth", "expected"),
    [
        ({"effect": 0}, {"method": "pooled", "vcov": "cluster"}),
        ({}, {"method": "random_effects", "vcov": "cluster"}),
        ({"correlation": 1}, {"method": "within", "vcov": "cluster"}),
        ({"correlation": 1, "trend": 0.3}, {"method": "within", "time_dummies": True}),
        ({"n": 15, "correlation": 1, "effect": 3}, {"method": "within", "vcov": "wild_bootstrap"}),
        ({"n": 40, "periods": 30, "slope_spread": 0.5}, {"method": "mean_group"}),
        ({"n": 40, "periods": 30, "slope_spread": 0.5, "factor": 1}, {"method": "cce"}),
        ({"n": 40, "periods": 30, "correlation": 1, "factor": 1}, {"vcov": "driscoll_kraay"}),
        ({"periods": 1}, {"method": "pooled", "vcov": "robust"}),
    ],
)
def test_static_linear_truths(diagnose, truth, expected):
    diagnosis = diagnose("y ~ x", linear(**{"n": 300, "periods": 6} | truth))
    assert diagnosis.outcome_kind == "continuous"
    assert expected.items() <= diagnosis.model.items()


@pytest.mark.parametrize(
    ("values", "method"),
    [
        ({"n": 600, "periods": 7, "sigma_entity": 0}, "pooled"),
        ({"n": 600, "periods": 7, "sigma_entity": 1}, "difference_gmm"),
        ({"n": 40, "periods": 40, "sigma_entity": 1}, "bias_corrected_within"),
    ],
)
def test_dynamic_linear_truths(diagnose, values, method):
    diagnosis = diagnose("y ~ lag(y, 1) + x", drawn("autoregression", beta=1, **values))
    assert diagnosis.model["method"] == method
    assert "lagged outcome" in diagnosis.skipped["Fixed or random effects?"]


@pytest.mark.parametrize(
    ("design", "values", "kind", "method"),
    [
        ("time_varying_effects", {"phi": 0}, "binary", "discrete_random_effects"),
        ("time_varying_effects", {"phi": 0.6}, "binary", "conditional_ml"),
        ("dynamic_logit", {"gamma": 1}, "binary", "dynamic_logit_pcml"),
        (
            "time_varying_effects",
            {"family": "ordered_logit", "phi": 0.6},
            "ordered",
            "conditional_ml",
        ),
        (
            "time_varying_effects",
            {"family": "ordered_logit", "phi": 0.5, "rho": 0.8, "periods": 10, "n": 1200},
            "ordered",
            "conditional_ml",
        ),
        ("time_varying_effects", {"family": "poisson"}, "count", "poisson"),
    ],
)
def test_limited_outcomes(diagnose, design, values, kind, method):
    diagnosis = diagnose("y ~ x", drawn(design, **{"n": 600, "periods": 6} | values))
    assert (diagnosis.outcome_kind, diagnosis.model["method"]) == (kind, method)


def test_settings_reach_every_check(diagnose):
    columns = drawn("time_varying_effects", n=200, periods=6, family="poisson")
    diagnosis = diagnose(
        "y ~ x", columns, outcome_kind="continuous", where="t > 2", time_dummies=True
    )
    assert diagnosis.shape == "200 entities over 4 periods, balanced"
    assert (diagnosis.model["where"], diagnosis.model["time_dummies"]) == ("t > 2", True)


def test_a_check_that_cannot_be_computed_is_listed_as_skipped(diagnose):
    columns = linear(100, 4)
    diagnosis = diagnose("y ~ z", columns | {"z": columns["x"][:, :1], "y": columns["x"]})
    assert "No term is left" in diagnosis.skipped["Fixed or random effects?"]


@pytest.mark.parametrize(
    ("formula", "settings", "method", "caveat"),
    [
        ("y ~ 1", {}, "random_effects", "no proof"),
        ("y ~ x + z", {}, "within", "no estimate for z"),
        ("I(z > 0) ~ x", {}, "discrete_pooled", "Too little changes"),
        ("y ~ x", {"where": "id == 1"}, "pooled", "no proof"),
        ("y ~ lag(y) + x", {"where": "t == 2"}, "pooled", "Too little changes"),
    ],
)
def test_fixed_effects_are_advised_only_where_something_changes(
    diagnose, formula, settings, method, caveat
):
    columns = linear(45, 5, correlation=1, effect=3)
    columns["z"] = np.repeat(np.random.default_rng(2).standard_normal((45, 1)), 5, axis=1)
    diagnosis = diagnose(formula, columns, **settings)
    assert diagnosis.model["method"] == method
    assert any(caveat in text for text in diagnosis.caveats)


def test_a_factor_in_the_regressor_points_to_common_correlated_effects(diagnose):
    generator = np.random.default_rng(1)
    shock = (1 + generator.standard_normal((25, 1))) * generator.standard_normal(30)
    x, errors = generator.standard_normal((2, 25, 30))
    diagnosis = diagnose("y ~ x", {"y": x + 2 * shock + errors, "x": x + shock})
    assert (diagnosis.model["method"], diagnosis.warnings) == ("cce", [])
    alike = shock[0]
    diagnosis = diagnose("y ~ x", {"y": x + 2 * alike + errors, "x": x + alike})
    assert diagnosis.model["method"] == "cce"
    assert "cannot tell" in diagnosis.warnings[0]


@pytest.mark.parametrize("count", [8, 15])
def test_a_factor_among_few_entities_is_named_or_doubted(diagnose, count):
    generator = np.random.default_rng(2)
    shock = (1 + generator.standard_normal((count, 1))) * generator.standard_normal(40)
    x, errors = generator.standard_normal((2, count, 40))
    diagnosis = diagnose("y ~ x", {"y": x + 2 * shock + errors, "x": x + shock})
    assert (diagnosis.model["method"] == "cce") == (count == 15)
    assert any("Compare `cce`" in text for text in diagnosis.warnings) == (count == 8)


@pytest.mark.parametrize("count", [12, 60])
def test_random_effects_of_few_entities_are_doubted(diagnose, count):
    diagnosis = diagnose("y ~ x", linear(count, 6))
    assert diagnosis.model["method"] == "random_effects"
    assert any("Compare `within`" in text for text in diagnosis.warnings) == (count == 12)


@pytest.mark.parametrize("count", [60, 600])
def test_no_state_dependence_is_claimed_only_where_it_would_show(diagnose, count):
    columns = linear(count, 5)
    diagnosis = diagnose("y ~ x", columns | {"y": (columns["y"] > 0).astype(int)})
    assert any("doubles the odds" in text for text in diagnosis.warnings) == (count == 60)


def test_serial_errors_do_not_pass_for_varying_slopes(diagnose):
    series = np.random.default_rng(1).standard_normal((2, 60, 20))
    for period in range(1, 20):
        series[..., period] += 0.7 * series[..., period - 1]
    diagnosis = diagnose("y ~ x", {"y": series.sum(axis=0), "x": series[0]}, level=0.1)
    slopes = next(one for one in diagnosis.findings if one.test == "diagnose.slopes")
    assert slopes.answer.startswith("No differences in slopes were found (calibrated p")


@pytest.mark.parametrize("count", [60, 300])
def test_dynamic_effects_that_could_not_be_tested_are_said_to_be_assumed(diagnose, count):
    diagnosis = diagnose("y ~ lag(y, 1)", drawn("autoregression", n=count, periods=6))
    assert diagnosis.model["method"] == ("difference_gmm" if count == 60 else "pooled")
    assert any("needs entity effects" in text for text in diagnosis.warnings) == (count == 60)


def test_a_persistent_series_is_not_pooled(diagnose):
    columns = drawn("autoregression", n=300, periods=6, gamma=0.97, sigma_entity=0.3)
    diagnosis = diagnose("y ~ lag(y, 1)", columns)
    assert diagnosis.model["method"] == "difference_gmm"
    assert "cannot tell" in diagnosis.warnings[0]


@pytest.mark.parametrize(
    ("p_values", "expected", "warning"),
    [
        ({"time_invariance": 0.001}, {"method": "latent_ar1"}, ""),
        ({"time_invariance": 0.03}, {"method": "discrete_random_effects"}, "cannot tell"),
        ({"state_dependence": 0.03}, {"method": "discrete_random_effects"}, "cannot tell"),
        ({"time_invariance": 0.001, "related": 0.001}, {"likelihood": "pairwise"}, "both drift"),
        ({"effects": 0.5, "related": 0.001}, {"method": "conditional_ml"}, ""),
        ({"effects": 0.5, "related": 0.03}, {"method": "discrete_pooled"}, "cannot tell"),
    ],
)
def test_the_advice_never_contradicts_a_finding(p_values, expected, warning):
    panel = panel_of(**drawn("time_varying_effects", n=100, periods=5))
    checks = plan_checks(panel, DiagnoseSpec.parse("y ~ x"))
    p_values = {"effects": 0.0} | p_values
    results = {
        name: TestResult(
            p_value=p_values.get(name.removeprefix(PREFIX), 0.5), statistics={"std_error": 0.1}
        )
        for name in checks.tests
    }
    related = TestResult(p_value=p_values.get("related", 0.5))
    diagnosis = conclude(
        checks, results | {CORRELATED: ModelResult(parts={"correlation": related})}, {}
    )
    assert expected.items() <= diagnosis.model.items()
    assert [warning in text for text in diagnosis.warnings] == [True] * bool(warning)


@pytest.mark.parametrize("is_walk", [False, True])
def test_a_unit_root_is_tested_across_gaps(is_walk):
    columns = linear(n=12, periods=40)
    y = columns["y"].cumsum(axis=1) if is_walk else columns["y"]
    y[::2, 17] = np.nan
    diagnosis = panelkit.diagnose(panel_of(y=y, x=columns["x"]), "y ~ 1")
    found = next(one for one in diagnosis.findings if one.test == "diagnose.unit_root")
    assert found.answer.startswith("A unit root cannot" if is_walk else "At least some")
