"""AR(1) errors without effects, removed in one step as in Stata's xtgls and xtpcse."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from panelkit.errors import EstimationError
from panelkit.methods.linear._autocorrelation import Ar1Transform
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.entity_names import entities_listed
from panelkit.sample.sample import Sample
from panelkit.spec import Spec

_FEW_PERIODS = 20


class PraisWinstenOptions(Spec):
    ar1: Literal["common", "entity"] | None = None
    """AR(1) errors with one autocorrelation, the mean of the entities' own, or one for each."""


@dataclass(frozen=True)
class PraisWinsten:
    """`rho` has each entity's autocorrelation. After a gap, what is left of it is carried."""

    sample: Sample
    rho: Floats
    is_common: bool

    @classmethod
    def of(
        cls,
        sample: Sample,
        residuals: Floats,
        options: PraisWinstenOptions,
        *,
        cut: bool = False,
        explosive: bool = False,
    ) -> PraisWinsten:
        """With `cut`, autocorrelations are cut to ±1. With `explosive`, they may lie beyond."""
        entities, follows = sample.entities, sample.shifted(1) >= 0
        lagged = np.roll(residuals, 1) * follows
        squares, pairs = entities.sums(lagged**2), entities.sums(follows)
        is_common, known = options.ar1 == "common", squares > 0
        if not (known.any() if is_common else known.all()):
            raise EstimationError(
                f"There are no two consecutive residuals for {entities_listed(sample, ~known)}, "
                "so no autocorrelation. Leave these out with `where`, or remove `ar1`."
            )
        rho = entities.sums(lagged * residuals) / np.where(known, squares, 1)
        rho = np.clip(rho, -1, 1) if cut else rho
        if is_common:
            rho = np.full(entities.count, np.average(rho, weights=pairs * known))
        elif pairs.mean() < _FEW_PERIODS:
            sample.warn(
                "Each entity's autocorrelation rests on few periods, so the standard errors are "
                "likely too small. Compare `ar1: common`."
            )
        if (np.abs(rho) >= 1).any():
            _not_stationary(sample, np.abs(rho) >= 1, (cut or explosive) and not is_common)
        return cls(sample, rho, is_common)

    @property
    def usable(self) -> Mask:
        """A row that follows no other has no transformation unless the errors are stationary."""
        stationary: Mask = self.sample.entities.expand(np.abs(self.rho) < 1)
        return (self.sample.shifted(1) >= 0) | stationary

    def __call__(self, values: Floats) -> Floats:
        return Ar1Transform.of(self.sample, self.sample.entities.expand(self.rho))(values)

    @property
    def statistics(self) -> dict[str, float]:
        return {"autocorrelation": float(self.rho[0])} if self.is_common else {}

    @property
    def details(self) -> dict[str, str]:
        whose = "one autocorrelation" if self.is_common else "an autocorrelation for each entity"
        return {"serial correlation": f"AR(1) by Prais-Winsten, {whose}"}


def _not_stationary(sample: Sample, which: Mask, allowed: bool) -> None:
    fact = f"The errors' autocorrelation is 1 or more in size for {entities_listed(sample, which)}"
    if not allowed:
        raise EstimationError(
            f"{fact}, so they are not stationary. Use `ar1: common`, entity effects or "
            "`first_difference`; `conventions: stata` goes on as Stata does."
        )
    sample.warn(f"{fact}, so their first rows are lost. Consider `first_difference`.")
