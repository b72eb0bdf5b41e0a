import numpy as np
import pytest

from panelkit import PanelkitError, fit, run_test
from tests.methods.designs import assert_has_size, linear_panel
from tests.support import with_frame

VARIANTS = ["initial", "complete", "next_period"]


def leaving(seed=0, count=200, selective=0.0):
    """From the third period on entities leave, `selective`ly after a low outcome."""
    panel = linear_panel(seed, count, periods=6)
    frame = panel.frame
    shock = np.random.default_rng([seed, 1]).normal(size=len(frame))
    last = (shock + selective * frame.y < -0.8) & (frame.t >= 2)
    return with_frame(panel, frame[last.groupby(frame.id).cumsum() - last == 0])


def attrition(panel, variant="initial"):
    return run_test(panel, method="random_attrition", formula="y ~ x + w", variant=variant)


def test_the_parts_are_the_two_within_fits():
    parts = attrition(leaving()).parts
    for name, where in (("subsample", "t <= 2"), ("all_rows", None)):
        within = fit(leaving(), method="within", formula="y ~ x + w", where=where)
        assert parts[name].estimate == pytest.approx(within.estimate)
        assert parts[name].std_error == pytest.approx(within.std_error)


def test_a_category_that_the_subsample_lacks_may_be_the_base():
    frame = leaving().frame
    codes = np.random.default_rng(0).integers(1, 3, len(frame)) * (frame.t != 5)
    frame["y"] += 5 * codes

    def contrast(labels):
        panel = with_frame(leaving(), frame.assign(kind=np.array(labels)[codes]))
        return run_test(panel, method="random_attrition", formula="y ~ x + C(kind)")

    absent_first, absent_last = contrast(["a", "b", "c"]), contrast(["z", "b", "c"])
    assert absent_first.statistic == pytest.approx(absent_last.statistic)
    assert absent_first.df == 2
    assert "only 2 of the 3 slopes" in " ".join(absent_first.warnings)


def test_selective_exit_is_detected():
    assert attrition(leaving(selective=1.0), "next_period").p_value < 1e-4


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_wave_that_nobody_has_is_not_attrition(variant):
    panel = linear_panel()
    with pytest.raises(PanelkitError, match="no attrition"):
        attrition(with_frame(panel, panel.frame.query("t != 3")), variant)


def test_an_initial_sample_of_one_period_is_refused():
    panel = linear_panel()
    with pytest.raises(PanelkitError, match="one period"):
        attrition(with_frame(panel, panel.frame.query("id > 1 or t == 1")))


def test_an_indefinite_difference_is_flagged():
    frame = leaving().frame
    frame["y"] = frame.y + 20 * (frame.t > 2) * np.random.default_rng(0).normal(size=len(frame))
    assert "not positive definite" in " ".join(attrition(with_frame(leaving(), frame)).warnings)


@pytest.mark.slow
@pytest.mark.parametrize("variant", VARIANTS)
def test_size_under_random_attrition(variant):
    assert_has_size([attrition(leaving(seed), variant) for seed in range(400)])
