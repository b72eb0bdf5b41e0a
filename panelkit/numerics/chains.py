"""Convergence diagnostics of a Markov chain, with a row for each draw."""

import numpy as np

from panelkit.numerics.arrays import Floats


def effective_sizes(draws: Floats) -> Floats:
    """Each column's effective sample size, by Geyer's initial monotone sequence."""
    count = len(draws)
    spectrum = np.abs(np.fft.rfft(draws - draws.mean(axis=0), 2 * count, axis=0)) ** 2
    covariances = np.fft.irfft(spectrum, axis=0)[: count - count % 2]
    pairs = (covariances[::2] + covariances[1::2]) / covariances[0]
    monotone = np.maximum(np.minimum.accumulate(pairs, axis=0), 0)
    sizes: Floats = count / np.maximum(2 * monotone.sum(axis=0) - 1, 1.0)
    return sizes


def split_rhats(draws: Floats) -> Floats:
    """Gelman and Rubin's scale reduction between the two halves of each column."""
    length = len(draws) // 2
    halves = np.stack([draws[:length], draws[-length:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    rhats: Floats = np.sqrt((length - 1) / length + between / within)
    return rhats
