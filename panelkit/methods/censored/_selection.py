"""The rows of a selection model: all of them for one equation, the selected for the other."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from panelkit.errors import counted
from panelkit.estimators.binary import require_variation
from panelkit.methods.censored._options import SelectionOptions
from panelkit.numerics.arrays import Floats, Mask
from panelkit.sample.design import Design, independent, regressors
from panelkit.sample.formula import INTERCEPT
from panelkit.sample.sample import Need, Sample

SELECTION_TITLE = "Selection equation"


@dataclass(frozen=True)
class Selection:
    """`d` and `seen` have a value for each row of `sample`; `selected` are the rows `seen`."""

    sample: Sample
    d: Floats
    seen: Mask
    selected: Sample

    @property
    def weights(self) -> Floats | None:
        """Of the selected rows, on the scale of the whole sample's."""
        return None if self.sample.weights is None else self.sample.weights[self.seen]

    def spread(self, values: Floats, fill: float = np.nan) -> Floats:
        """Values of the selected rows, with `fill` in the other rows of the sample."""
        whole = np.full((self.sample.n_obs, *values.shape[1:]), fill)
        whole[self.seen] = values
        return whole

    def by_row(self, y: Floats, fitted: Floats) -> dict[str, Floats]:
        return {"residual": self.spread(y - fitted), "fitted": self.spread(fitted)}


def _split(sample: Sample, options: SelectionOptions, *needs: Need, regime: int = 1) -> Selection:
    indicator = options.selection.outcome
    d = sample.binary(indicator)
    selected = sample.keep(
        d == regime,
        f"with no variation in {indicator.name}",
        f"The outcome counts only where {indicator.name} is {regime}. Check its coding.",
    ).require(options.formula, *needs)
    return Selection(sample, d, np.isin(sample.rows, selected.rows), selected)


def split_sample(
    sample: Sample, options: SelectionOptions, *needs: Need, regime: int = 1
) -> Selection:
    """The rows in `regime` that have the outcome equation and `needs`, among all the rows.

    Those that lack it stay in the first step, which dropping them would bias.
    """
    found = _split(sample, options, *needs, regime=regime)
    if lacking := int(np.count_nonzero((found.d == regime) & ~found.seen)):
        sample.warn(
            f"The outcome equation leaves out {counted(lacking, 'selected row')} lacking the "
            "outcome or one of its terms. The first step and n_obs still count them."
        )
    return found


def complete_selection(sample: Sample, options: SelectionOptions) -> Selection:
    """For a joint model, in which a selected row that lacks the outcome equation is dropped."""
    indicator = options.selection.outcome.name
    require_variation(sample.binary(options.selection.outcome), indicator)
    found = _split(sample, options)
    usable = found.seen | (found.d == 0)
    if not usable.all():
        sample.warn(
            f"Dropped {counted(int((~usable).sum()), 'selected row')} lacking the outcome or "
            "one of its terms, which makes selection look rarer. If whole periods lack them, as "
            "with a lag, leave those periods out with `where`."
        )
    sample = sample.keep(usable, "selected, but missing the outcome or a term")
    return Selection(sample, found.d[usable], found.seen[usable], found.selected)


def selection_columns(sample: Sample, options: SelectionOptions) -> Design:
    why = "collinear with the terms before in `selection`"
    return independent(sample, regressors(sample, options.selection), why=why)


def warn_without_exclusion(
    sample: Sample, selection: Iterable[str], outcome: Iterable[str], key: str = "selection"
) -> None:
    if set(selection) <= {*outcome, INTERCEPT}:
        sample.warn(
            f"Every {key} regressor is also an outcome regressor. Without an exclusion "
            f"restriction at most the functional form tells {key} from the terms' own effects. "
            f"Add to `{key}` a term that the formula lacks."
        )
