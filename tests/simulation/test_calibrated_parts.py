"""`calibrate` on a model also judges those of its own tests whose null the draws impose."""

import numpy as np
import pytest

from panelkit import fit
from tests.support import panel_of

LAGGED = "y ~ lag(y, 1) + x"


def dynamic(seed, shape, serial=0.0, feedback=0.0, uneven=0.0):
    """With `serial` errors or `feedback` to x, the moments fail. `uneven` spreads the variances."""
    generator = np.random.default_rng(seed)
    x, z, u = generator.normal(size=(3, shape[0], 10 + shape[1]))
    u *= np.exp(uneven * generator.normal(size=(shape[0], 1)))
    u[:, 1:] += serial * u[:, :-1]
    x[:, 1:] += feedback * u[:, :-1]
    static = x + u + generator.normal(size=(shape[0], 1))
    y = static.copy()
    for t in range(1, y.shape[1]):
        y[:, t] += 0.4 * y[:, t - 1]
    return panel_of(
        **{key: one[:, 10:] for key, one in zip("yxzs", (y, x, z, static), strict=True)}
    )


def staggered(seed, drift):
    generator, t = np.random.default_rng(seed), np.arange(8)
    dates = np.repeat([4, 6, 99], 30)[:, None]
    y = generator.normal(size=(90, 8)) + (t >= dates) + drift * t * (dates == 6)
    return panel_of(y=y, d=1 * (t >= dates))


def invalid_instrument():
    z, w, u, v = np.random.default_rng(0).normal(size=(4, 100, 5))
    x = z + w + v + u / 2
    return panel_of(y=x + u + w / 2, x=x, z=z, w=w)


def calibrated_parts(result):
    return {name for name, part in result.parts.items() if "calibrated_p_value" in part.statistics}


SERIAL, FEEDBACK = dynamic(0, (500, 6), serial=0.9), dynamic(0, (800, 4), feedback=1.0)
IV = {"formula": "y ~ x", "endogenous": ["x"], "instruments": ["z", "w"], "vcov": "cluster"}
EVENTS = {"formula": "y ~ 1", "treatment": "d"}
GMM = {"hansen", "sargan", "ar2"}
FALSE = {
    "difference_gmm": (SERIAL, {"formula": LAGGED}, GMM),
    "system_gmm": (SERIAL, {"formula": LAGGED}, GMM | {"hansen_levels"}),
    "difference_3sls": (FEEDBACK, {"formula": LAGGED}, {"sargan"}),
    "panel_var": (SERIAL, {"variables": ["y", "x"]}, {"hansen"}),
    "panel_iv": (invalid_instrument(), IV, {"hansen", "sargan"}),
    "chamberlain": (FEEDBACK, {"formula": "s ~ x"}, {"restrictions"}),
    "probit_minimum_distance": (FEEDBACK, {"formula": "I(s > 0) ~ x"}, {"restrictions"}),
    "dynamic_tobit": (
        dynamic(0, (1500, 4), feedback=1.0),
        {"formula": LAGGED, "left": -2},
        {"restrictions"},
    ),
    "event_study": (
        staggered(0, 0.5),
        EVENTS | {"estimator": "imputation"},
        {"pre_trends", "pre_trends_score"},
    ),
}


@pytest.mark.parametrize("method", FALSE)
def test_a_false_null_is_true_in_the_draws(method):
    panel, options, names = FALSE[method]
    result = fit(panel, method, **options, calibrate=9)
    assert names <= calibrated_parts(result)
    for name in calibrated_parts(result):
        assert name.startswith(("hansen", "sargan", "ar2", "restrictions", "pre_trends"))
        assert result.parts[name].statistics["actual_size"] < 0.5
    for name in names - {"hansen_levels"}:
        assert result.parts[name].statistics["calibrated_p_value"] == 0.1


@pytest.mark.parametrize(
    ("panel", "options", "names"),
    [
        (staggered(0, 0.5), EVENTS | {"method": "event_study", "estimator": "twoway"}, set()),
        (SERIAL, {"formula": LAGGED, "extra_moments": ["homoscedastic"]}, set()),
        (SERIAL, {"formula": LAGGED, "gmm": {"y": [1, 2]}}, set()),
        (SERIAL, {"formula": LAGGED, "level_instruments": ["lag(y, 1)"]}, set()),
        (
            SERIAL,
            {
                "formula": "s ~ x",
                "level_instruments": ["z"],
                "gmm": {"s": "none"},
                "vcov": "cluster",
            },
            {"hansen", "sargan"},
        ),
    ],
    ids=["fitted leads", "one variance", "first lag", "first lag in levels", "kept serial errors"],
)
def test_a_null_that_the_draws_leave_false_gets_no_p_value(panel, options, names):
    result = fit(panel, **{"method": "difference_gmm"} | options, calibrate=2)
    assert {"ar2", "pre_trends"} & set(result.parts)
    assert {name for name in calibrated_parts(result) if "hansen_" not in name} == names


def test_the_printed_result_shows_the_calibrated_p_value():
    assert "calibrated 0.250" in str(fit(SERIAL, "difference_gmm", formula=LAGGED, calibrate=3))


def rejections(panel, seed, method, part, **options):
    """By the usual and by the calibrated p-value, at 5%. One more extreme draw settles it."""
    for draws in (3, 19):
        calibrate = {"replications": draws, "seed": seed}
        test = fit(panel, method, **options, calibrate=calibrate).parts[part]
        if test.statistics["calibrated_p_value"] > 1 / (1 + draws):
            return test.p_value < 0.05, False
    return test.p_value < 0.05, True


@pytest.mark.slow
@pytest.mark.parametrize(
    ("shape", "uneven", "method", "part", "formula"),
    [
        ((50, 10), 0.0, "difference_gmm", "hansen", LAGGED),
        ((100, 6), 0.6, "difference_gmm", "sargan", LAGGED),
        ((100, 6), 0.0, "system_gmm", "sargan", LAGGED),
        ((60, 5), 0.0, "chamberlain", "restrictions", "s ~ x"),
    ],
)
def test_the_calibrated_part_has_its_size(shape, uneven, method, part, formula):
    samples = (dynamic(seed, shape, uneven=uneven) for seed in range(500))
    found = [
        rejections(one, seed, method, part, formula=formula) for seed, one in enumerate(samples)
    ]
    usual, size = np.mean(found, axis=0)
    print(f"{method} {part}: usual size {usual:.1%}, calibrated {size:.1%}")
    assert not 0.025 < usual < 0.09
    assert 0.03 <= size <= 0.08
