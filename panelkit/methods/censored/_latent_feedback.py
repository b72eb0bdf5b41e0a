"""Hu's trimmed instrumental variables, for feedback from the latent outcome."""

from dataclasses import dataclass

import numpy as np

from panelkit.errors import EstimationError
from panelkit.inference.estimates import estimates
from panelkit.inference.fit import Fit
from panelkit.methods.censored._moments import lag_strength
from panelkit.methods.censored._options import LimitOptions
from panelkit.methods.censored._rows import FirstDifferences, held_before, known_rows
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.gmm import Weight, minimize_linear
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import independent_columns, orthonormal_basis
from panelkit.sample.sample import Sample

_MOST_ROUNDS = 200


@dataclass(frozen=True)
class Runs:
    """`heights` are the last two outcomes of each run, above the limit."""

    equation: FirstDifferences
    instruments: Floats
    heights: tuple[Floats, Floats]
    weight: Weight

    def require_enough(self, kept: Mask) -> None:
        columns = self.equation.columns
        if len(independent_columns(columns.matrix[kept])) < columns.width:
            raise EstimationError(
                f"Only {kept.sum():,} of {len(kept):,} runs are left untrimmed, which do not "
                "identify the coefficients. The iteration runs off like this when the outcome two "
                "periods back is a weak instrument. Use more entities, or fewer terms."
            )

    def solve(self, kept: Mask) -> Floats:
        columns, z = self.equation.columns, self.instruments[kept].T
        self.require_enough(kept)
        slopes, constants = z @ columns.matrix[kept], z @ self.equation.y[kept]
        return minimize_linear(slopes, constants, self.weight).coefficients

    def residuals(self, coefficients: Floats) -> Floats:
        return self.equation.y - self.equation.columns.matrix @ coefficients

    def untrimmed(self, coefficients: Floats) -> Mask:
        """Whether the run would be uncensored too if its last two errors changed places."""
        middle, last = self.heights
        residuals, feedback = self.residuals(coefficients), coefficients[self.equation.lag]
        return np.minimum(middle + residuals, last - (1 - float(feedback)) * residuals) > 0

    def criterion(self, coefficients: Floats) -> float:
        moments = (self.residuals(coefficients) * self.untrimmed(coefficients)) @ self.instruments
        return float(moments @ self.weight.times(moments))


def latent_feedback(sample: Sample, options: LimitOptions) -> Fit:
    heights = sample.evaluator.numbers(options.formula.outcome) - options.left
    positive = heights > 0
    usable = positive[sample.rows] & held_before(sample, positive, 2)
    usable &= held_before(sample, positive & known_rows(sample, *options.formula.terms), 1)
    hint = f"The model needs three uncensored periods in a row. {sample.calendar_hint}"
    sample = sample.keep(usable, "not uncensored three times in a row", hint)
    equation = FirstDifferences.of(sample, options.formula, options.time_dummies)
    z = equation.instruments.copy()
    z[:, equation.lag] -= options.left
    z = orthonormal_basis(z)
    own = heights[sample.rows - 1], heights[sample.rows]
    runs = Runs(equation, z, own, Weight.inverse_of(z.T @ z))
    coefficients, converged = _iterate(runs)
    kept = runs.untrimmed(coefficients)
    runs.require_enough(kept)
    if kept.mean() < 0.5:
        sample.warn(
            f"Only {kept.mean():.0%} of the runs survive trimming, under half, so the estimate "
            "may be a spurious root of the moments."
        )
    untrimmed = equation.columns.with_matrix(equation.columns.matrix[kept])
    entities = Groups.of(sample.entities.codes[kept])
    strength = lag_strength(
        sample, z[kept], untrimmed, equation.lag, entities, "Use more entities."
    )
    result = estimates(
        equation.columns.names,
        coefficients,
        outcome=options.outcome,
        converged=converged,
        statistics={"n_runs": len(kept), "n_untrimmed": np.count_nonzero(kept), **strength},
        details={
            "limits": options.described_limits,
            "effects": sample.panel.entity,
            "feedback": "from the latent outcome",
        },
    )
    return Fit(sample, result, None, by_row={"residual": runs.residuals(coefficients)})


def _iterate(runs: Runs) -> tuple[Floats, bool]:
    """Of the estimates in the final cycle, most often just one, that with the smallest moments."""
    kept = np.ones(len(runs.instruments), dtype=bool)
    visited: dict[bytes, Floats] = {}
    for _ in range(_MOST_ROUNDS):
        key = np.packbits(kept).tobytes()
        if key in visited:
            cycle = list(visited.values())[list(visited).index(key) :]
            return min(cycle, key=runs.criterion), True
        visited[key] = coefficients = runs.solve(kept)
        kept = runs.untrimmed(coefficients)
    return coefficients, False
