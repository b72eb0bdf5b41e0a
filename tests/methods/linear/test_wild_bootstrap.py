import numpy as np
import pytest

from panelkit import fit
from panelkit.inference.wild_bootstrap import Draws
from tests.methods.linear.panels import FORMULA, arrays, changed, dummies, hat, simulated, warns
from tests.support import panel_of


def refitted_p_value(x, y, clusters, draws):
    """For the first column of x: impose the null, and refit every draw in full."""
    influence, maker = np.linalg.pinv(x, rcond=1e-11)[0], np.eye(len(y)) - hat(x)

    def ratio(outcome):
        return abs(influence @ outcome) / np.linalg.norm(influence * (maker @ outcome) @ clusters)

    fitted = hat(x[:, 1:]) @ y
    ratios = [ratio(fitted + (y - fitted) * (clusters @ one)) for one in np.vstack(list(draws))]
    return (1 + np.sum(np.array(ratios) >= ratio(y) * (1 - 1e-9))) / (1 + len(ratios))


@pytest.mark.parametrize("weights", [None, "weight"])
@pytest.mark.parametrize("by", ["id", "region", "t"])
@pytest.mark.parametrize("keys", [[], ["id"], ["id", "t"]])
def test_p_values_equal_those_of_full_refits(keys, by, weights):
    panel = simulated(missing=0.2, time=1)
    panel = changed(panel, y=panel.frame["y"] - 0.85 * panel.frame["x"])
    frame, (x, y) = panel.frame, arrays(panel, constant=False)
    x = np.column_stack([x, np.ones(len(y)), *(dummies(frame[key]) for key in keys)])
    root = np.sqrt(frame["weight"].to_numpy()) if weights else np.ones(len(y))
    options = {"effects": "twoway" if len(keys) == 2 else "entity"} if keys else {}
    vcov = {"type": "wild_bootstrap", "by": by, "replications": 199, "seed": 3}
    method = "within" if keys else "pooled"
    result = fit(panel, method, formula=FORMULA, vcov=vcov, weights=weights, **options)
    clusters = dummies(frame[by])
    draws = Draws(clusters.shape[1], 199, 3)
    assert result.p_value["x"] == refitted_p_value(x * root[:, None], y * root, clusters, draws)
    assert ("Rademacher" if by == "id" else "Webb") in result.details["p-values"]


@pytest.mark.parametrize("method", ["pooled", "within", "between", "first_difference"])
def test_limits_are_where_the_test_starts_to_reject(method):
    panel, options = simulated(), {"formula": FORMULA, "vcov": "wild_bootstrap"}
    result = fit(panel, method, **options)

    def p_value_at(slope):
        shifted = changed(panel, y=panel.frame["y"] - slope * panel.frame["x"])
        return fit(shifted, method, **options).p_value["x"]

    lower, upper = result.intervals()["x"]
    assert p_value_at(lower - 1e-6) <= 0.05 < p_value_at(lower + 1e-6)
    assert p_value_at(upper + 1e-6) <= 0.05 < p_value_at(upper - 1e-6)
    assert result.std_error == fit(panel, method, formula=FORMULA, vcov="cluster").std_error
    assert "9,999 draws" in result.details["p-values"]
    assert "can disagree" in result.details["intervals"]


def test_too_few_draws_leave_the_limits_open():
    result = fit(simulated(), "within", formula=FORMULA, vcov="wild_bootstrap", replications=9)
    assert np.isnan(result.intervals()["x"]).all()
    assert warns(result, "infinite")


def test_size_is_right_with_eight_clusters():
    generator, p_values = np.random.default_rng(1), []
    for _ in range(400):
        x, y = generator.normal(size=(2, 8, 10)) + generator.normal(size=(2, 8, 1))
        options = {"vcov": "wild_bootstrap", "replications": 199}
        p_values.append(fit(panel_of(x=x, y=y), "pooled", formula="y ~ x", **options).p_value["x"])
    assert 0.025 < np.mean(np.array(p_values) <= 0.05) < 0.09
