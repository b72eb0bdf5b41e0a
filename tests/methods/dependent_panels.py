"""Weights files and checks that the family's tests share."""

import numpy as np
import pandas as pd


def weights_file(folder, matrix, name="links.csv", **settings):
    """The option for a matrix whose entities are numbered from 1."""
    origins, targets = np.nonzero(matrix)
    links = {"from": origins + 1, "to": targets + 1, "weight": matrix[origins, targets]}
    pd.DataFrame(links).to_csv(folder / name, index=False)
    return {"path": str(folder / name), **settings}


def ring(count, steps=(1, -1)):
    return sum(np.roll(np.eye(count), step, axis=1) for step in steps) / len(steps)


def assert_share(events, expected):
    """The share of true `events` is within three binomial standard errors of `expected`."""
    margin = 3 * np.sqrt(expected * (1 - expected) / len(events))
    assert abs(np.mean(events) - expected) <= margin


def assert_size(p_values):
    assert_share(np.array(p_values) < 0.05, 0.05)
    assert_share(np.array(p_values) < 0.5, 0.5)


def assert_coverage(fits, term, truth):
    ratios = np.array([(fit.estimate[term] - truth) / fit.std_error[term] for fit in fits])
    assert_share(np.abs(ratios) < 1.96, 0.95)
    assert_share(np.abs(ratios) < 0.6745, 0.5)


def warns(result, words):
    return any(words in warning for warning in result.warnings)
