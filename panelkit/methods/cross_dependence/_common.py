"""What the family's methods share."""

import numpy as np

from panelkit.data.panel import Panel
from panelkit.errors import DataError, EstimationError, listing
from panelkit.methods._shared.entity_names import entities_listed
from panelkit.methods._shared.options import Effects
from panelkit.numerics.arrays import Floats, Mask
from panelkit.numerics.least_squares import EXACT_FIT
from panelkit.sample.nodes import Node
from panelkit.sample.sample import Sample

HSIAO = "Hsiao (2014), Analysis of Panel Data, 3rd edition, chapter 9"
# Half the width of a 95% interval, in standard errors.
NORMAL_95 = 1.959963984540054


def without_entities(sample: Sample, dropped: Mask, why: str) -> Sample:
    """The sample less some entities, with a warning that names them."""
    if dropped.any():
        sample.warn(f"Dropped {entities_listed(sample, dropped)}: {why}.")
    return sample.keep_entities(~dropped, f"entity with {why}")


def treatment_values(sample: Sample, treatment: Node) -> Floats:
    """Labels are refused too: which of two means treated would be a guess."""
    if not sample.is_categorical(treatment):
        values = sample.numbers(treatment)
        if np.isin(values, (0, 1)).all():
            return values
    raise DataError(
        f"The treatment {treatment.name} must be coded 0/1, but has the values "
        f"{listing(sample.categories(treatment).labels, most=5)}. Recode it, or use a comparison."
    )


def require_residual_variation(residuals: Floats, y: Floats) -> None:
    if np.vdot(residuals, residuals) <= EXACT_FIT * np.vdot(y, y):
        raise EstimationError(
            "The terms and effects fit the outcome exactly, which leaves no errors to model. "
            "Check that the outcome varies, and use more data or fewer terms."
        )


def effect_details(panel: Panel, effects: Effects, *, random: bool = False) -> dict[str, str]:
    named = {"entity": panel.entity, "time": panel.time, "twoway": f"{panel.entity}, {panel.time}"}
    return {"random effects" if random else "effects": named[effects]} if effects in named else {}
