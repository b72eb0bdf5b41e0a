"""A global VAR's entity models under a rank restriction (Pesaran, Shin and Smith 2000).

With z = (w, w*), and the foreign w* weakly exogenous, the levels form is rewritten as
Δw[t] = short-run terms + JΛ'z[t-1] + ε[t], and fitted by reduced-rank regression.
"""

from dataclasses import dataclass

import numpy as np

from panelkit.methods.time_series._johansen import ErrorCorrection
from panelkit.methods.time_series._system_gls import inverse
from panelkit.numerics.arrays import Floats


@dataclass(frozen=True)
class EntityFits:
    """By entity. `parameters` are the coefficients in levels, then the free elements of each
    relation, then each relation's loadings; `covariances` are theirs.
    """

    coefficients: Floats
    parameters: Floats
    covariances: Floats
    residuals: Floats


def relation_terms(names: list[str], rank: int) -> list[str]:
    levels, numbers = [*names, *(f"{name}_star" for name in names)], range(1, rank + 1)
    terms = [f"relation{number}[{name}]" for number in numbers for name in levels[rank:]]
    return terms + [f"loading{number}[{name}]" for number in numbers for name in names]


def error_correction_form(size: int, lags: int, foreign_lags: int) -> Floats:
    """M: the regressors in levels times M are the constant, the differences and z[t-1]."""
    blocks = np.eye(lags + foreign_lags + 1)
    own, foreign = blocks[:, :lags], blocks[:, lags:]
    form = np.hstack([-np.diff(own), -np.diff(foreign), own[:, :1], foreign[:, 1:2]])
    whole = np.pad(np.kron(form, np.eye(size)), ((1, 0), (1, 0)))
    whole[0, 0] = 1.0
    return np.asarray(whole, dtype=np.float64)


def reduced_rank(x: Floats, outcomes: Floats, form: Floats, rank: int) -> EntityFits:
    """`x` and `outcomes` are (entities, periods, ·); the own first lags follow the constant."""
    count, rows, size = outcomes.shape
    terms, changes = x @ form, outcomes - x[..., 1 : size + 1]
    short = terms.shape[-1] - 2 * size
    model = ErrorCorrection(np.concatenate([terms, changes], axis=-1), 2 * size, size)
    loadings, relations = model.solve(rank)
    loadings, relations = (
        loadings @ relations[:, :rank].mT,
        relations @ inverse(relations[:, :rank]),
    )
    impact = loadings @ relations.mT
    basis, triangle = np.linalg.qr(terms)
    left = changes - terms[..., short:] @ impact.mT
    short_run = np.linalg.solve(triangle[:, :short, :short], basis[..., :short].mT @ left)
    residuals = left - terms[..., :short] @ short_run
    coefficients = np.concatenate([short_run.mT, impact], axis=-1) @ form.T
    coefficients[..., 1 : size + 1] += np.eye(size)

    slopes = _derivatives(loadings, relations, short)
    free = slopes.shape[-1] - size * short
    shocks = residuals.mT @ residuals / (rows - slopes.shape[-1] / size)
    whiten = inverse(np.linalg.cholesky(shocks))
    whitened = np.einsum("iab,ipq,ibqk->iapk", whiten, triangle, slopes, optimize=True)
    factor = np.linalg.qr(whitened.reshape(count, -1, slopes.shape[-1]), mode="r")
    root = inverse(np.asarray(factor))
    in_levels = (form @ slopes).reshape(count, -1, slopes.shape[-1]) @ root
    reported = np.concatenate([in_levels, root[:, root.shape[1] - free :]], axis=1)
    pieces = (coefficients, relations[:, rank:].mT, loadings.mT)
    parameters = np.hstack([one.reshape(count, -1) for one in pieces])
    return EntityFits(coefficients, parameters, reported @ reported.mT, residuals.mT)


def _derivatives(loadings: Floats, relations: Floats, short: int) -> Floats:
    """Of the coefficients (entities, equations, terms) in the short-run ones, free Λ and J."""
    count, size, rank = loadings.shape
    width = short + 2 * size
    own = np.einsum("ab,pq->apbq", np.eye(size), np.eye(width, short)).reshape(size, width, -1)
    by_relation = np.einsum("iar,pq->iaprq", loadings, np.eye(width)[:, short + rank :])
    by_loading = np.einsum(
        "ab,ipr->iaprb", np.eye(size), np.pad(relations, ((0, 0), (short, 0), (0, 0)))
    )
    pieces = [one.reshape(count, size, width, -1) for one in (by_relation, by_loading) if rank]
    return np.concatenate([np.broadcast_to(own, (count, *own.shape)), *pieces], axis=-1)
