"""Fitted models and test outcomes: frozen data, the same after a trip through JSON.

A missing number is NaN in memory and null in JSON.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, fields
from functools import cached_property
from importlib import import_module
from typing import TYPE_CHECKING, Any, Self

from panelkit.errors import DataError, SpecError
from panelkit.figures import Figure
from panelkit.plain import FrozenDict, FrozenMatrix, number, plain

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd
    from numpy.typing import NDArray

FORMAT = 1


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """What models and tests share.

    `details` holds conventions in words, such as the covariance and the effects. `notes` are
    standing caveats of the method; `warnings` concern this sample. `sample_key` is equal for
    two results exactly when they used the same entities and periods.
    """

    method: str = ""
    name: str = ""
    title: str = ""
    n_obs: int | None = None
    n_entities: int | None = None
    statistics: Mapping[str, float] = field(default_factory=dict)
    parts: Mapping[str, ModelResult | TestResult] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()
    details: Mapping[str, str] = field(default_factory=dict)
    dropped_rows: Mapping[str, int] = field(default_factory=dict)
    dropped_terms: Sequence[str] = ()
    figures: Sequence[Figure] = ()
    references: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)
    sample_key: str = ""

    def __post_init__(self) -> None:
        for name in ("n_obs", "n_entities"):
            if getattr(self, name) is not None:
                self._set(name, int(getattr(self, name)))
        for name in ("warnings", "notes", "dropped_terms", "references"):
            self._set(name, tuple(dict.fromkeys(getattr(self, name))))
        for name in ("parts", "details", "options"):
            self._set(name, FrozenDict(getattr(self, name)))
        self._set("figures", tuple(self.figures))
        self._freeze_numbers("statistics", "dropped_rows")

    def _set(self, name: str, value: object) -> None:
        object.__setattr__(self, name, value)

    def _freeze_numbers(self, *names: str) -> None:
        for name in names:
            values = getattr(self, name)
            self._set(name, FrozenDict({str(key): number(values[key]) for key in values}))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Result) and self.to_dict() == other.to_dict()

    def to_dict(self) -> dict[str, Any]:
        """The result as plain JSON."""
        stored = [one.name for one in fields(self) if one.compare]
        # The figures that people look for come first, then what every result has.
        shared = [one.name for one in fields(Result)]
        order = ["method", *(name for name in stored if name not in shared), *shared]
        nested = {
            "parts": {name: part.to_dict() for name, part in self.parts.items()},
            "figures": [figure.to_dict() for figure in self.figures],
        }
        values = {
            name: nested[name] if name in nested else plain(getattr(self, name)) for name in order
        }
        return {"format": FORMAT, **values}

    @classmethod
    def from_dict(cls, document: Mapping[str, Any]) -> Self:
        """The result that `to_dict` wrote."""
        if document.get("format") != FORMAT:
            raise DataError(
                f"This result has format {document.get('format')!r}, and this panelkit reads "
                f"format {FORMAT}. Upgrade panelkit, or run the study again."
            )
        values = {one.name: document[one.name] for one in fields(cls) if one.name in document}
        values["parts"] = {
            name: result_from_dict(part) for name, part in document.get("parts", {}).items()
        }
        values["figures"] = [Figure.from_dict(one) for one in document.get("figures", ())]
        return cls(**values)

    def tidy(self) -> pd.DataFrame:
        """The main figures as a table."""
        raise NotImplementedError

    def plot(self, figure: int | None = None, **keys: Any) -> Any:
        """Its own first figure, or that numbered `figure`; else, or with 0, its coefficients."""
        return reporting_module("interactive").plot(self, figure, **keys)

    def __repr__(self) -> str:
        return str(reporting_module("printing").summary_text(self))

    def _repr_html_(self) -> str:
        return str(reporting_module("printing").summary_html(self))


def reporting_module(module: str) -> Any:
    """Rendering lies in a higher layer, which only showing a result loads."""
    return import_module(f"panelkit.reporting.{module}")


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class ModelResult(Result):
    """A fitted model. `covariance` follows the order of `estimate`.

    `t_df` is the degrees of freedom of the t distribution behind p-values and intervals;
    None means the normal distribution. `ancillary` holds the parameters beyond the coefficients,
    such as `sigma_error` or another equation's `selection:age`, and `parameter_covariance` the
    covariance of both kinds together. A bootstrap leaves their `draws`, a row for each. `recipe`
    says how to build the model's columns for other rows.
    """

    estimate: Mapping[str, float] = field(default_factory=dict)
    std_error: Mapping[str, float] = field(default_factory=dict)
    p_value: Mapping[str, float] = field(default_factory=dict)
    covariance: Sequence[Sequence[float]] | None = None
    t_df: float | None = None
    outcome: str = ""
    converged: bool = True
    ancillary: Mapping[str, float] = field(default_factory=dict)
    parameter_covariance: Sequence[Sequence[float]] | None = None
    draws: Sequence[Sequence[float]] | None = None
    recipe: Mapping[str, Any] = field(default_factory=dict)
    _load_rows: Callable[[], pd.DataFrame] | None = field(default=None, compare=False)

    def __post_init__(self) -> None:
        super().__post_init__()
        self._freeze_numbers("estimate", "std_error", "p_value", "ancillary")
        self._set("recipe", FrozenDict(self.recipe))
        self._set("converged", bool(self.converged))
        if self.t_df is not None:
            self._set("t_df", number(self.t_df))
        for name in ("covariance", "parameter_covariance", "draws"):
            if (matrix := getattr(self, name)) is not None:
                self._set(name, FrozenMatrix.of(matrix))

    @property
    def terms(self) -> list[str]:
        return list(self.estimate)

    @property
    def coefficients(self) -> NDArray[np.float64]:
        """The estimates as a vector, in the order of `terms`."""
        import numpy as np

        return np.array(list(self.estimate.values()), dtype=float)

    @property
    def covariance_matrix(self) -> NDArray[np.float64]:
        """The covariance as a matrix, in the order of `terms`."""
        import numpy as np

        if self.covariance is None:
            raise SpecError(
                f"The model '{self.name or self.method}' has no covariance matrix. "
                "Fit it with a `vcov` that gives standard errors."
            )
        size = len(self.estimate)
        return np.array(self.covariance, dtype=float).reshape(size, size)

    @property
    def parameters(self) -> dict[str, float]:
        """The coefficients, then the ancillary parameters."""
        return {**self.estimate, **self.ancillary}

    @property
    def parameter_covariance_matrix(self) -> NDArray[np.float64]:
        """The covariance in the order of `parameters`; NaN for those that have no error."""
        import numpy as np

        if self.parameter_covariance is not None:
            return np.array(self.parameter_covariance, dtype=float)
        return np.pad(self.covariance_matrix, (0, len(self.ancillary)), constant_values=np.nan)

    @cached_property
    def rows(self) -> pd.DataFrame:
        """The rows used: entity, time and, where the method has them, residuals and the like."""
        if self._load_rows is None:
            raise DataError(
                f"The model '{self.name or self.method}' carries no values by row. "
                "Fit it again, or keep its Parquet file beside its JSON file."
            )
        return self._load_rows()

    def intervals(self, level: float = 0.95) -> dict[str, tuple[float, float]]:
        """Confidence limits for each term; at 95% a wild bootstrap has its own."""
        from scipy.special import ndtri, stdtrit

        if not 0 < level < 1:
            raise SpecError(f"The confidence level must lie between 0 and 1, not {level}.")
        if level == 0.95 and any(name.startswith("wild_lower[") for name in self.statistics):
            return {
                term: (
                    self.statistics[f"wild_lower[{term}]"],
                    self.statistics[f"wild_upper[{term}]"],
                )
                for term in self.estimate
            }
        share = (1 + level) / 2
        width = float(ndtri(share) if self.t_df is None else stdtrit(self.t_df, share))
        margins = {term: width * self.std_error.get(term, math.nan) for term in self.estimate}
        return {
            term: (value - margins[term], value + margins[term])
            for term, value in self.estimate.items()
        }

    def tidy(self, level: float = 0.95) -> pd.DataFrame:
        """One row for each term: estimate, standard error, p-value and confidence limits."""
        import pandas as pd

        limits = self.intervals(level)
        rows = [
            (term, value, self.std_error.get(term), self.p_value.get(term), *limits[term])
            for term, value in self.estimate.items()
        ]
        columns = ["term", "estimate", "std_error", "p_value", "lower", "upper"]
        return pd.DataFrame(rows, columns=columns)


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class TestResult(Result):
    """The outcome of a test. `df` is a number, a pair for an F test, or None.

    `null` states the hypothesis and `rejection` what rejecting it means. A procedure without
    a p-value gives its conclusion in `verdict`.
    """

    __test__ = False  # not a pytest class

    statistic: float = math.nan
    df: float | tuple[float, float] | None = None
    p_value: float = math.nan
    distribution: str = ""
    null: str = ""
    rejection: str = ""
    verdict: str = ""

    def __post_init__(self) -> None:
        super().__post_init__()
        self._set("statistic", number(self.statistic))
        self._set("p_value", number(self.p_value))
        if isinstance(self.df, Sequence):
            self._set("df", tuple(map(number, self.df)))
        elif self.df is not None:
            self._set("df", number(self.df))

    def tidy(self) -> pd.DataFrame:
        """One row for the test and one for each part that is a test."""
        import pandas as pd

        tests = [(self.name or self.method, self)]
        tests += [(name, part) for name, part in self.parts.items() if isinstance(part, TestResult)]
        rows = [(name, test.statistic, test.df, test.p_value) for name, test in tests]
        return pd.DataFrame(rows, columns=["test", "statistic", "df", "p_value"])


def result_from_dict(document: Mapping[str, Any]) -> ModelResult | TestResult:
    """A model or a test, whichever the document holds."""
    if "estimate" in document:
        return ModelResult.from_dict(document)
    return TestResult.from_dict(document)
