"""What the estimators on pairs of rows report."""

import numpy as np

from panelkit.estimators.conditional_fit import check_sandwich
from panelkit.estimators.strength import report_strength, two_stage_strength
from panelkit.inference.estimates import in_draw
from panelkit.inference.hypotheses import overidentification_test
from panelkit.inference.scores import Scores
from panelkit.numerics.arrays import Floats, Integers
from panelkit.numerics.groups import Groups
from panelkit.results import TestResult
from panelkit.sample.design import Design
from panelkit.sample.sample import Sample


def paired_scores(sample: Sample, rows: Integers, influence: Floats) -> Scores:
    """`influence` has a line for each entity that has one of `rows`; only those are clusters."""
    paired = np.bincount(sample.entities.codes[rows], minlength=sample.entities.count) > 0
    clusters = sample.keep_entities(paired, "no pair of rows")
    check_sandwich(sample, clusters.count(clusters.entities))
    return Scores(clusters, influence, unit="entity")


def lag_strength(
    sample: Sample, z: Floats, columns: Design, lag: int, entities: Groups, remedy: str
) -> dict[str, float]:
    """How well the instruments `z` explain the column `lag`, as a statistic and any warning."""
    if in_draw():
        return {}
    instrumented = np.arange(columns.width) == lag
    strength = two_stage_strength(z, columns.matrix, columns.names, instrumented, entities)
    return report_strength(sample, strength, remedy)


def hansen_part(criterion: float, surplus: int) -> dict[str, TestResult]:
    """No part where the moments just identify the coefficients."""
    return {"hansen": overidentification_test("Hansen", criterion, surplus)} if surplus > 0 else {}
