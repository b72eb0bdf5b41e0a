"""A simulated panel with every kind of outcome and variable."""

import numpy as np

from tests.support import panel_of, with_frame


def mixed_panel(seed=0, entities=150, periods=5):
    rng, shape = np.random.default_rng(seed), (entities, periods)
    effect = rng.normal(size=(entities, 1))
    x, w = rng.normal(size=shape) + 0.5 * effect, rng.uniform(1, 3, shape)
    d, group = 1.0 * (rng.random(shape) < 0.4), rng.integers(3, size=shape)
    index = 0.5 * x - 0.2 * x**2 + 0.6 * np.log(w) + 0.4 * d + 0.3 * x * d + 0.3 * group
    latent = index + 0.7 * effect + rng.logistic(size=shape)
    panel = panel_of(
        x=x,
        w=w,
        d=d,
        number=group,
        fixed=1.0 * (rng.random((entities, 1)) < 0.5),
        copies=rng.integers(1, 4, shape),
        y=index + effect + rng.normal(size=shape),
        yes=1.0 * (latent > 0.5),
        grade=np.digitize(latent, [0, 1.5]),
        events=rng.poisson(w * np.exp(0.5 * index + 0.3 * effect)),
    )
    frame = panel.frame
    frame["group"] = np.array(["a", "b", "c"])[frame["number"]]
    return with_frame(panel, frame)


PANEL = mixed_panel()
TERMS = "x*d + I(x^2) + log(w) + group"


def changed(panel=PANEL, **columns):
    return with_frame(panel, panel.frame.assign(**columns))
