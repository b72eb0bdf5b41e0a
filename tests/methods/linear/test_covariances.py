import numpy as np
import pytest
from numpy.testing import assert_allclose

from panelkit import PanelkitError, fit
from tests.methods.linear.panels import FORMULA, arrays, dummies, hat, simulated, warns
from tests.support import errors_of, panel_of


def kernel(frame, kind):
    """The weight of each pair of rows in the middle of the sandwich."""
    same = frame["id"].to_numpy()[:, None] == frame["id"].to_numpy()
    distance = np.abs(frame["t"].to_numpy()[:, None] - frame["t"].to_numpy())
    bartlett = np.maximum(1 - distance / 2, 0)  # the default lag is 1 for six periods
    pairs = {"robust": same & (distance == 0), "cluster": same, "driscoll_kraay": bartlett}
    return pairs.get(kind, same * bartlett)


def factor_and_df(kind, small_sample, rows):
    """For one-way within with 12 entities, 6 periods and 2 slopes."""
    df = rows - 14
    if small_sample == "plm":
        return 1, df
    if kind == "cluster":
        return 12 / 11 * (rows - 1) / (rows - 3), 11
    if kind == "robust" or (kind, small_sample) == ("newey_west", "stata"):
        return rows / df, df
    return 6 / 5 * (rows - 1) / (rows - 3 if small_sample == "stata" else df), 5


@pytest.mark.parametrize("small_sample", ["stata", "fixest", "plm"])
@pytest.mark.parametrize("kind", ["robust", "cluster", "driscoll_kraay", "newey_west"])
def test_sandwiches_match_dense_algebra(kind, small_sample):
    panel = simulated(missing=0.2)
    x, y = arrays(panel, constant=False)
    sweep = np.eye(len(y)) - hat(dummies(panel.frame["id"]))
    influence = np.linalg.pinv(sweep @ x) * (sweep @ y - hat(sweep @ x) @ y)
    factor, df = factor_and_df(kind, small_sample, len(y))
    result = fit(panel, "within", formula=FORMULA, vcov=kind, small_sample=small_sample)
    expected = factor * influence @ kernel(panel.frame, kind) @ influence.T
    assert_allclose(result.covariance_matrix, expected)
    assert result.statistics["small_sample_factor"] == pytest.approx(factor)
    assert result.statistics["df_inference"] == result.t_df == df


def test_a_redundant_absorbed_factor_leaves_the_cluster_factor_alone():
    options = {"formula": FORMULA, "effects": "twoway", "vcov": {"type": "cluster", "by": "region"}}
    plain, absorbed = (fit(simulated(), "within", absorb=one, **options) for one in ([], "region"))
    assert_allclose(absorbed.covariance_matrix, plain.covariance_matrix)


def test_stock_watson_is_consistent_where_robust_is_not():
    generator = np.random.default_rng(1)
    x, errors = generator.normal(size=(2, 60_000, 5))
    panel = panel_of(x=x, y=x + errors * np.sqrt(0.1 + x**2))

    def middle(vcov):
        variance = fit(panel, "within", formula="y ~ x", vcov=vcov).covariance_matrix[0, 0]
        return variance * np.sum((x - x.mean(axis=1, keepdims=True)) ** 2) ** 2 / x.size

    # E[(x - mean)²(0.1 + x²)] = 0.1 × 0.8 + 3 × 0.64 + 0.16
    assert middle("stock_watson") == pytest.approx(2.16, abs=0.06)
    assert middle("robust") == pytest.approx(1.91, abs=0.06)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"vcov": "stock_watson", "effects": "twoway"}, "entity effects alone"),
        ({"vcov": "stock_watson", "where": "t <= 2"}, "three periods"),
        ({"vcov": "stock_watson", "where": "id + t > 2"}, "balanced"),
        ({"vcov": "stock_watson", "weights": "weight"}, "applies only"),
        ({"vcov": "cluster", "where": "id == 1"}, "one cluster"),
        ({"vcov": {"type": "wild_bootstrap", "by": ["id", "t"]}}, "one column"),
    ],
)
def test_an_unsuitable_covariance_is_refused(options, words):
    with pytest.raises(PanelkitError, match=words):
        fit(simulated(), "within", formula=FORMULA, **options)


def test_doubtful_covariances_carry_warnings():
    panel = simulated()
    assert warns(fit(panel, "within", formula=FORMULA, vcov="robust"), "biased")
    assert warns(fit(panel, "within", formula=FORMULA, vcov="cluster"), "wild_bootstrap")
    random = fit(panel, "random_effects", formula=FORMULA, vcov="cluster")
    assert warns(random, "only 12 clusters")
    assert not warns(random, "wild_bootstrap")
    assert not fit(simulated(n=30), "within", formula=FORMULA, vcov="cluster").warnings


def test_two_way_clusters_never_give_a_negative_variance():
    vcov = {"type": "cluster", "by": ["id", "t"]}
    result = fit(simulated(n=4), "pooled", formula=FORMULA, time_dummies=True, vcov=vcov)
    assert warns(result, "negative eigenvalues")
    assert np.linalg.eigvalsh(result.covariance_matrix)[0] > -1e-12


def test_entity_bootstrap_refits_whole_entities():
    panel = simulated(missing=0.2)
    frame, generator, draws = panel.frame, np.random.default_rng(5), []
    swept = frame[["x", "w", "y"]] - frame.groupby("id")[["x", "w", "y"]].transform("mean")
    for _ in range(20):
        rows = np.vstack([swept[frame["id"] == one + 1] for one in generator.choice(12, 12)])
        draws.append(np.linalg.lstsq(rows[:, :2], rows[:, 2], rcond=None)[0])
    vcov = {"type": "bootstrap", "replications": 20, "seed": 5}
    result = fit(panel, "within", formula=FORMULA, vcov=vcov)
    assert_allclose(result.covariance_matrix, np.cov(np.transpose(draws)))
    assert result.t_df is None
    assert warns(result, "only 12 entities")


def test_entity_bootstrap_agrees_with_clustering():
    panel = simulated(n=200, rho=0.7)
    drawn = fit(panel, "pooled", formula=FORMULA, vcov="bootstrap", replications=300)
    clustered = fit(panel, "pooled", formula=FORMULA, vcov="cluster")
    assert_allclose(errors_of(drawn), errors_of(clustered), rtol=0.15)


def test_entity_bootstrap_counts_failed_draws_and_refuses_too_many():
    options = {"vcov": "bootstrap", "replications": 40}
    result = fit(simulated(), "pooled", formula="y ~ x + I(id <= 2)", **options)
    assert warns(result, "bootstrap samples failed")
    with pytest.raises(PanelkitError, match="could be fitted"):
        fit(simulated(), "pooled", formula="y ~ x + C(id)", **options)


def test_no_covariance_gives_estimates_alone():
    result = fit(simulated(), "within", formula=FORMULA, vcov="none")
    assert result.covariance is None
    assert np.isnan(errors_of(result)).all()


@pytest.mark.parametrize(
    "vcov", ["driscoll_kraay", "panel_corrected", {"type": "cluster", "by": "t"}]
)
def test_a_sandwich_that_is_zero_by_construction_gives_no_p_value(vcov):
    """With two periods, the within scores of each period sum to zero."""
    result = fit(simulated(n=40, periods=2), "within", formula=FORMULA, vcov=vcov)
    assert np.isnan(list(result.p_value.values())).all()
    assert warns(result, "zero by construction")


@pytest.mark.parametrize("periods", [6, 20, 40])
def test_driscoll_kraay_warns_of_few_periods(periods):
    result = fit(simulated(periods=periods), "within", formula=FORMULA, vcov="driscoll_kraay")
    assert warns(result, "periods, so the standard errors") == (periods < 40)


@pytest.mark.parametrize(
    "vcov",
    [
        "robust",
        "cluster",
        "newey_west",
        "panel_corrected",
        {"type": "wild_bootstrap", "replications": 99},
    ],
)
def test_powers_of_a_raw_year_leave_the_errors_as_centred_ones_do(vcov):
    panel = simulated(n=30, periods=10)
    raw, centred = (
        fit(panel, "pooled", formula=f"y ~ x + I({year}) + I({year}^2) + I({year}^3)", vcov=vcov)
        for year in ("(t + 2000)", "(t - 5)")
    )
    assert_allclose(errors_of(raw)[[1, 4]], errors_of(centred)[[1, 4]], rtol=1e-5)
    assert raw.p_value["x"] == pytest.approx(centred.p_value["x"], rel=1e-3)
    assert raw.p_value[raw.terms[4]] == pytest.approx(centred.p_value[centred.terms[4]], rel=1e-3)
    assert not raw.warnings


def test_an_indefinite_panel_corrected_covariance_is_kept_with_a_warning():
    panel = simulated(n=30, periods=10, missing=0.2)
    plain, scaled = (
        fit(
            panel,
            "pooled",
            formula=f"y ~ x + I({unit} * t) + I(t^2) + I(t^3)",
            vcov="panel_corrected",
        )
        for unit in (1, 1000)
    )
    assert plain.std_error["x"] == pytest.approx(scaled.std_error["x"])
    assert warns(plain, "not positive semidefinite")
