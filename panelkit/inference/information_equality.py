"""Whether a likelihood's classical errors are too small for the sample in hand.

If the model is right, the sandwich of entities estimates the same variance as the inverse
information (White 1982). A sandwich that is larger beyond its own noise shows that it is not.
"""

import numpy as np

from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats

_FEWEST_ENTITIES = 30
# Above this ratio of variances, a 95% interval covers under 89%.
_LARGEST_RATIO = 1.5
_BEYOND_NOISE = 2.5


def classical_doubts(scores: Scores, slopes: Floats, names: list[str]) -> list[str]:
    """`slopes` are the derivatives of the coefficients `names` in the parameters of `scores`."""
    sample, values = scores.sample, scores.values
    if values is None or scores.bread is None or sample.entities.count < _FEWEST_ENTITIES:
        return []
    sums = values if scores.by_entity else sample.entities.sums(values)
    copies = sample.group_copies(sample.entities)
    counts = np.ones(len(sums)) if copies is None else copies
    squares = (scores.influence(sums) @ slopes.T / counts[:, None]) ** 2
    sandwich = counts @ squares
    with np.errstate(divide="ignore", invalid="ignore"):
        ratios = sandwich / np.einsum("ij,ij->i", slopes @ scores.bread, slopes)
        noise = np.sqrt(counts @ (squares - sandwich / counts.sum()) ** 2) / sandwich
        doubtful = (ratios > _LARGEST_RATIO) & (np.log(ratios) > _BEYOND_NOISE * noise)
    if not doubtful.any():
        return []
    worst = int(np.where(doubtful, ratios, 0).argmax())
    return [
        f"The data vary more than this likelihood allows: the error of {names[worst]} is "
        f"{np.sqrt(ratios[worst]):.1f} times as large when clustered by {sample.panel.entity}. "
        "Use `vcov: cluster`."
    ]
