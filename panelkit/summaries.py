"""What a simulation and a diagnosis yield: plain data for the report."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from panelkit.plain import plain
from panelkit.results import FORMAT, reporting_module

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True)
class SimulationResult:
    """One row for each cell and test, or cell and model term; None is a missing value.

    A row has the `grid` columns, `name`, `term` (None for a test), `replications`, `failures`,
    `mean`, `mean_se`, `sd`, `rejection_rate`, `rejection_rate_se`, `truth`, `bias`, `rmse` and
    `coverage`. The `_se` columns are Monte Carlo standard errors. `departure` is the grid
    column that measures the distance from the null, which holds where it equals `null_value`.
    """

    rows: Sequence[Mapping[str, Any]]
    design: str
    description: str
    grid: Sequence[str]
    level: float
    seed: int
    departure: str | None = None
    null_value: float | None = None
    warnings: Sequence[str] = ()
    references: Sequence[str] = ()

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **plain(vars(self))}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "SimulationResult":
        return cls(**{key: value for key, value in document.items() if key != "format"})

    def tidy(self) -> "pd.DataFrame":
        import pandas as pd

        return pd.DataFrame(list(self.rows))


@dataclass(frozen=True)
class Finding:
    """A question about the specification, the test that it rests on, and the answer in words."""

    question: str
    test: str
    answer: str


@dataclass(frozen=True)
class Diagnosis:
    """Which estimator the specification tests point to.

    `model` is that estimator as an entry for `models`. `skipped` gives the reason for each
    question that was not tested, and `warnings` say where the data cannot tell.
    """

    formula: str
    outcome_kind: str
    shape: str
    findings: Sequence[Finding]
    recommendation: str
    model: Mapping[str, Any]
    caveats: Sequence[str] = ()
    skipped: Mapping[str, str] = field(default_factory=dict)
    warnings: Sequence[str] = ()

    def __repr__(self) -> str:
        return str(reporting_module("printing").diagnosis_text(self))

    def to_dict(self) -> dict[str, Any]:
        return {"format": FORMAT, **plain({**vars(self), "findings": map(vars, self.findings)})}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> "Diagnosis":
        values = {key: value for key, value in document.items() if key != "format"}
        return cls(**{**values, "findings": [Finding(**one) for one in document["findings"]]})
