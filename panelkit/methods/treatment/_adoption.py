"""When each entity was first treated, and the two estimators that compare before and after."""

from dataclasses import dataclass, replace
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.errors import DataError, EstimationError, listing
from panelkit.estimators.linear_fit import effect_groups, fit_linear, linear_result
from panelkit.inference.clusters import cluster_groups, describe_clusters
from panelkit.inference.estimates import effect_details, estimates, on_sample, with_covariance
from panelkit.inference.options import CovarianceOptions, VcovType
from panelkit.methods.treatment._assignment import treatment_values
from panelkit.numerics.absorb import Absorber
from panelkit.numerics.arrays import Floats, Integers, Mask
from panelkit.numerics.groups import Groups
from panelkit.numerics.least_squares import column_norms, independent_columns
from panelkit.numerics.sandwich import outer_sum
from panelkit.results import ModelResult
from panelkit.sample.design import Design, regressors
from panelkit.sample.entity_names import entities_listed, without_entities
from panelkit.sample.fields import Expression
from panelkit.sample.options import FormulaOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

CALLAWAY_SANT_ANNA = (
    "Callaway and Sant'Anna (2021), Difference-in-differences with multiple time periods, "
    "Journal of Econometrics"
)
FEW_TREATED = 5
_ALWAYS = "no untreated period (always treated)"


class AdoptionOptions(CovarianceOptions, FormulaOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = 1

    treatment: Expression
    """1 while an entity is treated, and 0 otherwise."""
    estimator: Literal["twoway", "by_cohort"] = "twoway"
    """A regression with entity and period effects, or each cohort against the never treated."""

    @model_validator(mode="after")
    def _cohorts_have_no_covariates(self) -> Self:
        if self.estimator == "by_cohort" and self.formula.terms:
            raise Fault("`estimator: by_cohort` takes no covariates. Write y ~ 1.", "formula")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*super().needs(), self.treatment)


@dataclass(frozen=True)
class Adoption:
    """`dates` are the entities' first treated periods, and infinite for the never treated.

    They come from all of the panel's rows, so a missing outcome does not shift them. An entity
    first treated after the sample's last period counts as never treated. `always` marks those
    treated from their first row, and `undated` others whose state just before is unknown.
    """

    sample: Sample
    treated: Floats
    dates: Floats
    always: Mask
    undated: Mask

    @classmethod
    def of(cls, sample: Sample, options: AdoptionOptions) -> Self:
        treated, layout = treatment_values(sample, options.treatment), sample.layout
        if treated.min() == treated.max():
            raise EstimationError(
                f"{options.treatment.name} is {treated[0]:.0f} in every row used. The comparison "
                "needs treated and untreated rows: check it, and `where`."
            )
        everywhere = sample.evaluator.numbers(options.treatment)
        starts = np.searchsorted(layout.entities, np.arange(sample.panel.n_entities))
        first_on, first_off = (
            np.minimum.reduceat(np.where(everywhere == state, layout.periods, np.inf), starts)
            for state in (1, 0)
        )
        just_before = (everywhere == 0) & (layout.periods + 1 == first_on[layout.entities])
        owners = layout.entities[sample.rows[sample.entities.first]]
        dates = np.where(first_on > sample.periods.max(), np.inf, first_on)[owners]
        always, dated = (
            (first_on < first_off)[owners],
            np.isin(owners, layout.entities[just_before]),
        )
        return cls(sample, treated, dates, always, np.isfinite(dates) & ~dated & ~always)

    @property
    def ever(self) -> Mask:
        return np.isfinite(self.dates)

    @property
    def event_times(self) -> Floats:
        """For each row, the periods since adoption; minus infinity for the never treated."""
        times: Floats = self.sample.periods - self.sample.entities.expand(self.dates)
        return times

    @property
    def reversed(self) -> Mask:
        return self.sample.entities.sums((self.event_times >= 0) & (self.treated == 0)) > 0

    def warn_of_doubts(self, options: AdoptionOptions) -> None:
        switching = self.ever & ~self.always
        if options.estimator == "twoway" and len(np.unique(self.dates[self.ever])) > 1:
            self.sample.warn(
                "Adoption is staggered, so the regression also compares late adopters with those "
                "already treated, and is biased if effects differ over time or between cohorts. "
                "Compare `estimator: by_cohort`."
            )
        groups = [switching.sum()] + ([] if self.ever.all() else [(~self.ever).sum()])
        if min(groups if options.estimator == "by_cohort" else groups[:1]) < FEW_TREATED:
            self.sample.warn(
                f"With fewer than {FEW_TREATED} treated or comparison entities, clustered "
                "standard errors are far too small. Consider synthetic_control or "
                "panel_counterfactual."
            )


def twoway_fit(adoption: Adoption, terms: Design, options: AdoptionOptions) -> ModelResult:
    sample, y = adoption.sample, adoption.sample.numbers(options.formula.outcome)
    columns = terms.plus(regressors(sample, options.formula, absorbed=True))
    absorber = Absorber(effect_groups(sample, "twoway"))
    _require_identified(terms, absorber)
    fit = fit_linear(sample, columns, y, absorber)
    outcome, details = options.formula.outcome.name, effect_details(sample.panel, "twoway")
    if fit.df_residual > 0:
        result = linear_result(fit, options.vcov, outcome=outcome, student=False, details=details)
    else:
        sample.warn("There are no residual degrees of freedom, and so no standard errors.")
        result = estimates(fit.columns.names, fit.coefficients, outcome=outcome, details=details)
    adoption.warn_of_doubts(options)
    return on_sample(result, sample, residual=fit.residuals, fitted=y - fit.residuals)


def _require_identified(terms: Design, absorber: Absorber) -> None:
    kept = independent_columns(absorber.sweep(terms.matrix), column_norms(terms.matrix))
    if lost := [name for name in terms.names if name not in terms.take(kept).names]:
        raise EstimationError(
            f"{listing(lost)} cannot be told from the entity and period effects. Include entities "
            "that are never treated or, in an event study, bin the tails with `window`."
        )


def usable_cohorts(sample: Sample, options: AdoptionOptions) -> Adoption:
    """Without the treated entities that lack the period before their adoption."""
    adoption = Adoption.of(sample, options)
    if adoption.reversed.any():
        raise DataError(
            f"`estimator: by_cohort` needs a treatment that stays on, but it ends for "
            f"{entities_listed(sample, adoption.reversed)}. Leave those rows out with `where`."
        )
    if adoption.ever.all():
        raise DataError(
            "`estimator: by_cohort` needs entities that are never treated. End the sample before "
            "the last adoption with `where`, or use `estimator: twoway`."
        )
    has_base = sample.entities.sums(adoption.event_times == -1) > 0
    if not has_base.any():
        raise EstimationError(
            f"No treated entity has a row in the period before its adoption. {sample.calendar_hint}"
        )
    sample = without_entities(sample, adoption.always, _ALWAYS)
    baseless = (adoption.ever & ~has_base)[~adoption.always]
    sample = without_entities(sample, baseless, "no row in the period before adoption")
    return Adoption.of(sample, options)


@dataclass(frozen=True)
class CohortSums:
    """For each entity and term: its share of the summed contrasts, and its treated cells."""

    contrasts: Floats
    cells: Floats

    @classmethod
    def of(cls, adoption: Adoption, y: Floats, times: Integers, pooled: bool) -> Self:
        """A term for each of the event `times`, or with `pooled` one for them all."""
        sample, never = adoption.sample, ~adoption.ever
        table, periods = sample.wide(y), sample.periods[sample.times.first]
        contrasts, cells = np.zeros((2, len(table), 1 if pooled else len(times)))
        for date in np.unique(adoption.dates[adoption.ever]):
            members, base = adoption.dates == date, np.searchsorted(periods, date - 1)
            own, others = (table[rows] - table[rows, base][:, None] for rows in (members, never))
            counts, compared = np.isfinite(own).sum(axis=0), np.isfinite(others).sum(axis=0)
            terms = (periods - date)[:, None] == times
            if (terms.any(axis=1) & (counts > 0) & (compared == 0)).any():
                sample.warn("Treated rows with no never-treated row to compare are left out.")
            terms = terms.any(axis=1, keepdims=True) if pooled else terms
            shares = (terms & (compared > 0)[:, None]).astype(np.float64)
            trend = np.nansum(others, axis=0) / np.maximum(compared, 1)
            contrasts[members] = np.nan_to_num(own - trend) @ shares
            cells[members] = np.isfinite(own) @ shares
            weights = counts / np.maximum(compared, 1)
            contrasts[never] -= (np.nan_to_num(others - trend) * weights) @ shares
        return cls(contrasts, cells)


def cohort_fit(
    adoption: Adoption, names: list[str], sums: CohortSums, options: AdoptionOptions
) -> ModelResult:
    """Means over treated cells. The influence functions allow for the estimated cohort sizes."""
    sample, totals = adoption.sample, sums.cells.sum(axis=0)
    if not (used := totals > 0).any():
        raise EstimationError("No treated row has a never-treated row to compare. Check `where`.")
    contrasts, cells = sums.contrasts[:, used], sums.cells[:, used]
    effects = contrasts.sum(axis=0) / totals[used]
    kept = [name for name, is_used in zip(names, used, strict=True) if is_used]
    result = estimates(kept, effects, outcome=options.formula.outcome.name)
    if options.analytic_covariance:
        influence = (contrasts - cells * effects) / totals[used]
        covariance, description = _clustered(sample, influence, options)
        result = replace(with_covariance(result, covariance), details={"covariance": description})
    adoption.warn_of_doubts(options)
    statistics = {
        "n_cohorts": len(np.unique(adoption.dates[adoption.ever])),
        "n_never_treated": int((~adoption.ever).sum()),
    }
    return on_sample(replace(result, statistics=statistics), sample)


def _clustered(sample: Sample, influence: Floats, options: AdoptionOptions) -> tuple[Floats, str]:
    clusters = cluster_groups(sample, options.vcov)
    (groups,) = clusters.values()
    if not sample.entities.nested_in(groups):
        raise DataError("`estimator: by_cohort` needs each entity in one cluster. Change `by`.")
    by_entity = Groups(groups.codes[sample.entities.first], groups.count)
    return outer_sum(influence, by_entity), describe_clusters(clusters)
