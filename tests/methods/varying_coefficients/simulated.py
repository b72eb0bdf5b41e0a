"""Small simulated panels, and the dense algebra that the fast code is checked against."""

import numpy as np

from tests.support import panel_of, with_frame


def random_coefficients(seed=1, n=12, periods=10, spread=0.5, by_time=0.0):
    """y = a + b·x + w + e, with a and b around 1 and 2. `z` is a trait of the entity."""
    random = np.random.default_rng(seed)
    x, w, noise = random.normal(size=(3, n, periods))
    own, timed = random.normal(size=(2, n, 1)), random.normal(size=(2, 1, periods))
    a, b = np.array([1, 2])[:, None, None] + spread * own + by_time * timed
    x += 1
    return panel_of(y=a + b * x + w + noise, x=x, w=w, z=random.normal(size=(n, 1)))


def autoregression(seed, n, periods, low=0.3, high=0.7, constant=1.0):
    """y = c + γ·lag(y) + e with γ uniform, from its stationary law; also the mean of the γ."""
    random = np.random.default_rng(seed)
    persistence, y = random.uniform(low, high, n), random.normal(size=(n, periods + 31))
    for period in range(1, y.shape[1]):
        y[:, period] += constant + persistence * y[:, period - 1]
    return panel_of(y=y[:, 30:]), persistence.mean()


def with_holes(panel, share=0.1):
    return with_frame(panel, panel.frame.sample(frac=1 - share, random_state=1))


def changed(panel, **columns):
    return with_frame(panel, panel.frame.assign(**columns))


def matrix_of(frame, *names):
    return frame.assign(Intercept=1.0)[list(names)].to_numpy()


def blocks(matrix, keys):
    """`matrix` spread into one block of columns for each value of `keys`."""
    return np.hstack([matrix * (np.asarray(keys) == key)[:, None] for key in np.unique(keys)])


def gls(x, y, covariance):
    weighted = np.linalg.solve(covariance, x)
    bread = np.linalg.inv(x.T @ weighted)
    return bread @ weighted.T @ y, bread


def restricted_log_likelihood(x, y, covariance):
    values, bread = gls(x, y, covariance)
    left = y - x @ values
    determinants = np.linalg.slogdet(covariance)[1] - np.linalg.slogdet(bread)[1]
    constant = (len(y) - x.shape[1]) * np.log(2 * np.pi)
    return -(constant + determinants + left @ np.linalg.solve(covariance, left)) / 2


def dispersion_of(result, names, suffix=""):
    def cell(one, other):
        if one == other:
            return result.statistics[f"var{suffix}[{one}]"]
        pair = ", ".join(sorted([one, other], key=names.index))
        return result.statistics.get(f"cov{suffix}[{pair}]", 0.0)

    return np.array([[cell(one, other) for other in names] for one in names])


def has_warning(result, words):
    return any(words in text for text in result.warnings)


def coverage(results, term, truth):
    return np.mean(
        [abs(one.estimate[term] - truth) < 1.96 * one.std_error[term] for one in results]
    )
