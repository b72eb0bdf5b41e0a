"""A triangular system: which outcomes enter which equation, and the outcomes net of the terms."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.iv._system import System
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import column_norms, independent_columns, least_squares


@dataclass(frozen=True)
class Recursive:
    """`pattern[g, j]` says whether equation g holds outcome j."""

    system: System
    pattern: Mask

    @cached_property
    def reduced(self) -> Floats:
        """The outcomes' residuals on all exogenous terms."""
        outcomes = self.system.outcomes
        residuals = least_squares(self.system.instruments, outcomes).residuals
        if len(independent_columns(residuals, column_norms(outcomes))) < outcomes.shape[1]:
            raise EstimationError(
                "An outcome follows exactly from the other outcomes and the terms, so its error "
                "has no variance. Remove that equation, or use more rows."
            )
        return residuals

    def coefficients(self, slopes: Floats) -> Floats:
        """All coefficients, from the outcomes' `slopes` and least squares for the other terms."""
        equations = self.system.equations
        outcomes = [equation.outcome for equation in equations]
        found = []
        for equation, row in zip(equations, slopes, strict=True):
            own, x = np.zeros(equation.columns.width), equation.columns.matrix
            held = np.flatnonzero(equation.endogenous)
            own[held] = [row[outcomes.index(equation.terms[index])] for index in held]
            rest = least_squares(x[:, ~equation.endogenous], equation.y - x @ own)
            own[~equation.endogenous] = rest.coefficients
            found.append(own)
        return np.concatenate(found)


def no_group_factor() -> EstimationError:
    return EstimationError(
        "Members of a group are not positively correlated, so there is no group factor and the "
        "system is not identified. Check that `entity` names the groups."
    )
