"""The recursion against enumeration, and where enumeration is impossible against closed forms."""

from itertools import product

import numpy as np
import pytest
from scipy.special import expit, gammaln, logit, logsumexp, softmax

from panelkit.numerics import sequences
from panelkit.numerics.conditional import BinomialLikelihood, logit_probabilities
from panelkit.numerics.groups import Groups
from panelkit.numerics.sequences import SequenceLikelihood


def groups_of(sizes):
    return Groups(np.repeat(np.arange(len(sizes)), sizes), len(sizes))


def enumerated(x, y, links, parameters):
    """One entity's log-likelihood, score and information."""

    def statistic(z):
        linked = [] if links is None else [links[range(len(z)), 2 * np.r_[0, z[:-1]] + z].sum()]
        return np.r_[x @ z, linked]

    rivals = [np.array(z) for z in product((0, 1), repeat=len(y)) if sum(z) == y.sum()]
    table = np.array([statistic(z) for z in rivals])
    shares = softmax(table @ parameters)
    deviations = table - shares @ table
    value = statistic(y) @ parameters - logsumexp(table @ parameters)
    return value, statistic(y) - shares @ table, deviations.T * shares @ deviations


@pytest.mark.parametrize("size", [1.0, 400.0], ids=["scaled weights", "log weights"])
@pytest.mark.parametrize("kind", ["static", "ordered", "dynamic"])
def test_recursion_equals_enumeration(kind, size):
    generator = np.random.default_rng(1)
    entities = groups_of(generator.integers(1, 9, 40))
    rows = len(entities.codes)
    x = generator.normal(size=(3, rows))
    levels = generator.integers(0, 6 if kind == "ordered" else 2, rows)
    links = generator.normal(size=(rows, 4)) if kind == "dynamic" else None
    parameters = size * generator.normal(size=3 + (kind == "dynamic"))
    value, scores, information = 0, np.zeros((40, len(parameters))), 0
    for entity, cut in product(range(40), range(levels.max())):
        own = entities.codes == entity
        own_links = None if links is None else links[own]
        one = enumerated(x[:, own], (levels[own] > cut) * 1, own_links, parameters)
        value, information = value + one[0], information + one[2]
        scores[entity] += one[1]
    likelihood = SequenceLikelihood(x, levels, entities, links)
    found = likelihood(parameters)
    assert found.value == pytest.approx(value, rel=1e-12)
    np.testing.assert_allclose(likelihood.by_entity(found.scores), scores, atol=1e-10)
    np.testing.assert_allclose(found.information, information, rtol=1e-9, atol=1e-12)
    np.testing.assert_allclose(likelihood.gradient(parameters), found.gradient, rtol=1e-13)


@pytest.mark.parametrize("size", [0.0, 1.0, 400.0])
@pytest.mark.parametrize(
    ("longest", "top", "terms"), [(9, 1, 3), (9, 5, 3), (400, 1, 2), (150, 3, 2), (6, 1, 40)]
)
def test_inversion_equals_the_recursion(monkeypatch, longest, top, terms, size):
    generator = np.random.default_rng(5)
    entities = groups_of(generator.integers(1, longest, 30))
    rows, weights = len(entities.codes), generator.uniform(0.5, 2, 30)
    x = generator.normal(size=(terms, rows))
    if terms > 3:
        x *= generator.integers(terms, size=rows) == np.arange(terms)[:, None]
    levels = generator.binomial(top, entities.expand(generator.beta(0.5, 0.5, 30)))
    parameters, found = size * generator.normal(size=terms), []
    for work in (np.inf, 0):
        monkeypatch.setattr(sequences, "_INVERTED_WORK", work)
        found.append(SequenceLikelihood(x, levels, entities, weights=weights)(parameters))
    assert found[1].value == pytest.approx(found[0].value, rel=1e-11)
    np.testing.assert_allclose(found[1].scores, found[0].scores, atol=1e-8)
    np.testing.assert_allclose(found[1].information, found[0].information, rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize("periods", [600, 1500])
def test_a_long_sequence_at_zero_is_sampling_without_replacement(periods):
    generator = np.random.default_rng(2)
    x, y = generator.normal(size=(1, periods)), generator.integers(0, 2, periods)
    found, ones = SequenceLikelihood(x, y, groups_of([periods]))(np.zeros(1)), y.sum()
    orders = gammaln(periods + 1) - gammaln(ones + 1) - gammaln(periods - ones + 1)
    assert found.value == pytest.approx(-orders, rel=1e-12)
    variance = ones * (periods - ones) / periods * x.var(ddof=1)
    assert found.information[0, 0] == pytest.approx(variance, rel=1e-10)


def test_threads_change_no_digit(monkeypatch):
    generator = np.random.default_rng(3)
    x, y = generator.normal(size=(2, 9000)), generator.integers(0, 2, 9000)
    likelihood = SequenceLikelihood(x, y, groups_of([6] * 1500))
    monkeypatch.setattr(sequences, "_THREADED_WORK", 0)
    found = []
    for threads in ("1", "3"):
        monkeypatch.setenv("OMP_NUM_THREADS", threads)
        one = likelihood(np.array([0.3, -1.0]))
        found.append((one.value, one.scores.tolist(), one.information.tolist()))
    assert found[0] == found[1]


@pytest.mark.parametrize("index", [-800.0, -30.0, -1.0, 0.0, 1e-9, 0.4, 30.0, 800.0])
def test_binomial_likelihood_keeps_its_precision_in_the_tails(index):
    one = np.ones(1)
    found = BinomialLikelihood(one[None], one, 0 * one, np.zeros(1, int), 1)(index * one)
    assert found.value == pytest.approx(-np.logaddexp(0, -index), rel=2e-15, abs=0)
    assert found.gradient[0] == pytest.approx(expit(-index), rel=2e-15, abs=0)


@pytest.mark.parametrize("spread", [1.0, 200.0])
def test_probabilities_add_up_to_each_total(spread):
    entities = groups_of([5] * 60)
    index, totals = spread * np.random.default_rng(4).normal(size=300), np.arange(60) % 6.0
    found = logit_probabilities(index, totals, entities.offsets)
    np.testing.assert_allclose(entities.sums(found), totals, atol=1e-11)
    if spread == 1:
        effects = (logit(found) - index).reshape(60, 5)[totals % 5 > 0]
        assert np.ptp(effects, axis=1).max() < 1e-10
