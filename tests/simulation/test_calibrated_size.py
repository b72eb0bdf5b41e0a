"""Where the usual p-value is far off, the calibrated one has its size, and keeps its power."""

from functools import partial

import numpy as np
import pytest

from panelkit import fit, run_test
from tests.simulation.panels import BURN, dynamic, linear, recur, walks
from tests.support import panel_of

SAMPLES = 500
WITHIN = {"method": "within", "formula": "y ~ x"}


def shared_shocks(seed, cause=0.0):
    generator = np.random.default_rng(seed)
    first, second = generator.normal(size=(2, 200, 12 + BURN))
    x = recur(first, 0.5)
    y = recur(cause * np.roll(x, 1, axis=1) + 0.4 * first + second, 0.5)
    return panel_of(y=y[:, BURN:], x=x[:, BURN:])


long = partial(linear, shape=(25, 30))
# For each: the process, what makes its null false, and the test. `part` is the one that is judged.
DESIGNS = {
    "coefficient_variation": (
        partial(linear, shape=(20, 100), effect=0),
        {"slopes": 0.3},
        {"formula": "y ~ x"},
    ),
    "breusch_godfrey": (partial(linear, shape=(100, 30)), {"serial": 0.1}, {"model": WITHIN}),
    "groupwise_heteroscedasticity": (long, {"unequal": 0.3}, {"model": WITHIN}),
    "pesaran_yamagata": (partial(long, serial=0.5), {"slopes": 0.4}, {"formula": "y ~ x"}),
    "cross_dependence": (partial(long, serial=0.7), {"factor": 0.5}, {"formula": "y ~ x"}),
    "lag_length": (
        partial(dynamic, shape=(300, 6), effect=0),
        {"second": -0.5},
        {"formula": "y ~ 1", "max_lags": 3, "part": "lag2"},
    ),
    "im_pesaran_shin": (partial(walks, factor=1), {"root": 0.6}, {"variable": "y"}),
    "hadri": (partial(walks, root=0.3), {"root": 1}, {"variable": "y"}),
    "mccoskey_kao": (
        partial(walks, shape=(100, 30), root=0, slope=1),
        {"root": 1},
        {"formula": "y ~ x"},
    ),
    "mccoskey_kao/serial": (partial(walks, root=0.5, slope=1), {"root": 1}, {"formula": "y ~ x"}),
    "cointegration_rank": (partial(walks, slope=1), {"root": 0.2}, {"variables": ["y", "x"]}),
    "dumitrescu_hurlin": (shared_shocks, {"cause": 0.3}, {"formula": "y ~ x"}),
}


def rejections(name, panel, seed):
    """By the usual and by the calibrated p-value, at 5%."""
    options = dict(DESIGNS[name][2])
    part, method = options.pop("part", ""), name.split("/")[0]
    if "model" in options:
        options["model"] = fit(panel, **options["model"])
    tails = 2 if method in ("cross_dependence", "dumitrescu_hurlin") else 1
    # The first draws are the same however many follow, and one more extreme draw settles it.
    for draws in (3 * tails, 20 * tails - 1):
        calibrate = {"replications": draws, "seed": seed, "power": False}
        result = run_test(panel, method, **options, calibrate=calibrate)
        result = result.parts[part] if part else result
        if result.statistics["calibrated_p_value"] > tails / (1 + draws):
            return result.p_value < 0.05, False
    return result.p_value < 0.05, True


@pytest.mark.slow
@pytest.mark.parametrize("name", DESIGNS)
def test_the_calibrated_p_value_has_its_size_and_keeps_its_power(name):
    process, departure, _ = DESIGNS[name]
    usual, size = np.mean(
        [rejections(name, process(seed), seed) for seed in range(SAMPLES)], axis=0
    )
    power = np.mean([rejections(name, process(seed, **departure), seed)[1] for seed in range(20)])
    print(f"{name}: usual size {usual:.1%}, calibrated {size:.1%}, power {power:.0%}")
    assert usual > 0.09
    assert 0.03 <= size <= 0.08
    assert power >= 0.8
