"""Chamberlain's generalized 2SLS and 3SLS, for many entities and few periods.

Give one `formula` with `endogenous` and `instruments`, or `equations` as in
`three_stage_least_squares`. The errors may have any heteroscedasticity and any correlation inside
an entity. The effects stay in the error, so they must be uncorrelated with the instruments. This is
not the G2SLS of Stata and plm, for which see `panel_iv`.

`moments` gives each period its own copy of the instruments, the constant included, and takes one
GMM step from 2SLS on that set. The panel may be unbalanced. `minimum_distance` regresses every
endogenous variable on the instruments in each period, and fits the equations to those
coefficients; an endogenous term without an equation gets a free reduced form. It needs a balanced
panel, and also assumes that the reduced form is the same in every period.

The part `hansen` is the minimised criterion. The covariance is the efficient one, without a
correction for the estimated weight, so it is too small when there are many moments for the
entities. A warning says when they exceed half the entities, and for `moments` when the bias and the
corrected variance leave a 95% interval below 87% coverage. `vcov: bootstrap` allows for the weight.
Clusters above the entity also make the weight, and so move the estimates. P-values are from the
normal distribution, and weights must be constant within entities. `n_moments` counts the
independent moments. `first_stage_f` is the strength of the instruments as they are used, and warns
when they are weak; `cragg_donald` is that of the pooled first stage. With `equations` each is a
part, and the model holds every coefficient as `EQUATION.TERM`.
"""

from collections.abc import Mapping
from typing import ClassVar, Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, counted
from panelkit.estimators.gmm_units import entity_units
from panelkit.estimators.many_moments import overfitting_bias, warn_of_low_coverage
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import in_draw
from panelkit.inference.fit import Fit
from panelkit.inference.hypotheses import overidentification_test
from panelkit.inference.options import MOST_CLUSTER_ITEMS, Factor, VcovType
from panelkit.inference.scores import Scores
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.iv._minimum_distance import endogenous_variables, minimum_distance
from panelkit.methods.iv._system import (
    Equation,
    Equations,
    InstrumentOptions,
    System,
    SystemFit,
    system_model,
    system_of,
    warn_of_few_treated,
    warn_of_lagged_outcomes,
)
from panelkit.methods.iv._two_stage import cragg_donald, two_stage
from panelkit.numerics.arrays import Floats
from panelkit.numerics.gmm import LinearGmm, Step, Units, Weight
from panelkit.numerics.instruments import (
    Block,
    BlockInstruments,
    DenseInstruments,
    Instruments,
    JointInstruments,
    block_diagonal,
)
from panelkit.numerics.least_squares import EXACT_FIT, orthonormal_basis
from panelkit.sample.fields import FormulaField
from panelkit.sample.formula import Formula
from panelkit.sample.options import TimeDummyOptions, WeightOptions
from panelkit.sample.sample import Need, Sample
from panelkit.spec import Fault

_FEWER = (
    "Use fewer instruments or periods, or the method `panel_iv` or `three_stage_least_squares`."
)


class Options(InstrumentOptions, TimeDummyOptions, WeightOptions):
    covariances: ClassVar[tuple[VcovType, ...]] = ("cluster", "bootstrap", "none")
    cluster_columns: ClassVar[int] = MOST_CLUSTER_ITEMS
    factor: ClassVar[Factor] = "none"
    weights_by_entity: ClassVar[bool] = True
    no_absorb: ClassVar[str] = (
        "Sweeping effects out would mix the periods, whose moments it keeps apart. Use `panel_iv`, "
        "or add the category to the formula."
    )

    formula: FormulaField | None = None
    """One equation, as in `y ~ x1 + x2`."""
    equations: Equations | None = None
    """In place of `formula`: a formula for each equation, under its name."""
    estimator: Literal["moments", "minimum_distance"] = "moments"
    """Two-step GMM on each period's moments, or minimum distance on each period's reduced form."""

    @property
    def formulas(self) -> Mapping[str, Formula]:
        return {"": self.formula} if self.formula else self.equations or {}

    @model_validator(mode="after")
    def _has_one_model(self) -> Self:
        if bool(self.formula) == bool(self.equations):
            raise Fault("Give either `formula` or `equations`, and not both.")
        if "hansen" in self.formulas:
            raise Fault("`hansen` names the model's test. Rename that equation.", "equations")
        return self

    def needs(self) -> tuple[Need, ...]:
        return (*self.formulas.values(), *super().needs())


@model(
    title="Generalized instrumental variables (Chamberlain)",
    response="linear",
    references=(
        "Chamberlain (1982), Journal of Econometrics 18",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 5.3",
    ),
    evidence=Evidence(
        "package",
        "linearmodels 7.1 for `moments`; for `minimum_distance`, which has no peer, a direct "
        "minimisation and simulated coverage",
    ),
    example="""
        data: {dataset: crime, entity: county, time: year}
        models:
          crime:
            method: generalized_iv
            formula: lcrmrte ~ lpolpc + lprbconv + ldensity
            endogenous: [lpolpc]
            instruments: [ltaxpc, lmix]
    """,
)
def generalized_iv(panel: Panel, options: Options) -> Fit:
    sample = options.sample(panel)
    formulas = options.formulas.values()
    warn_of_lagged_outcomes(sample, formulas, options.instruments, options.all_endogenous)
    system = system_of(
        sample,
        options.formulas,
        options.all_endogenous,
        options.instruments,
        time_dummies=options.time_dummies,
    )
    warn_of_few_treated(sample, formulas, options.vcov, False)
    weighted = system if sample.weights is None else system.scaled(np.sqrt(sample.weights))
    basis, units = orthonormal_basis(weighted.instruments), entity_units(sample, options.vcov)
    starts, by_equation = zip(
        *(_pooled(sample, one, basis) for one in weighted.equations), strict=True
    )
    instruments, is_gmm, converged = _by_period(sample, basis), options.estimator == "moments", True
    if is_gmm:
        step, moments = _two_step(weighted, instruments, units)
    else:
        sample.require_balanced("`estimator: minimum_distance`")
        _check_moments(sample, units, instruments.width * len(endogenous_variables(system)))
        found, moments = minimum_distance(weighted, instruments, np.concatenate(starts), units)
        step, converged = found, found.converged
    # Minimum distance takes the first stage to be the same in every period.
    used = instruments if is_gmm else DenseInstruments(basis, sample.entities)
    for equation, own in zip(weighted.equations, by_equation, strict=True):
        own |= _strength(sample, equation, used, units)
    size, surplus = len(system.owners), step.weight.rank - len(step.coefficients)
    scores = Scores(sample, moments @ step.influence[:size].T, unit="entity")
    statistics = {"n_moments": step.weight.rank}
    fit = SystemFit(step.coefficients[:size], scores, by_equation, statistics, converged)
    name = "Hansen" if is_gmm else "Minimum-distance"
    tests = {"hansen": overidentification_test(name, step.criterion, surplus)} if surplus else {}
    details = {"estimator": "two-step GMM" if is_gmm else "minimum distance"}
    return system_model(system, fit, details, tests=tests)


def _pooled(sample: Sample, equation: Equation, basis: Floats) -> tuple[Floats, dict[str, float]]:
    """Pooled 2SLS, which shows whether the equation is identified, and how strongly."""
    x, endogenous = equation.columns.matrix, equation.endogenous
    fit = two_stage(x, equation.y, basis, f"The {equation.label}")
    if fit.rss <= EXACT_FIT * (equation.y @ equation.y):
        raise EstimationError(
            f"The {equation.label} fits its outcome exactly, so its moments have no variance. "
            "Check its terms, and leave out any identity."
        )
    if not endogenous.any():
        return fit.coefficients, {}
    return fit.coefficients, {"cragg_donald": cragg_donald(x, endogenous, basis, sample.size)}


def _strength(
    sample: Sample, equation: Equation, instruments: Instruments, units: Units
) -> dict[str, float]:
    if in_draw() or not equation.endogenous.any():
        return {}
    gmm = LinearGmm(instruments, equation.columns.matrix, equation.y, units=units)
    strength = gmm_strength(gmm, equation.columns.names, equation.endogenous)
    remedy = "Use stronger instruments, or `panel_iv`, which pools the periods."
    return report_strength(sample, strength, remedy, surplus=gmm.surplus)


def _by_period(sample: Sample, basis: Floats) -> BlockInstruments:
    """Each period's instruments, orthonormal and without those that are collinear in it."""
    blocks, width = [], 0
    for time, rows in enumerate(sample.wide(np.arange(float(sample.n_obs)), -1).astype(int).T):
        present = rows >= 0
        own = orthonormal_basis(basis[rows[present]])
        values = np.zeros((own.shape[1], len(rows)))
        values[:, present] = own.T
        blocks.append(Block(rows, width + np.arange(len(values)), values))
        width += len(values)
        if len(own) <= len(values):
            sample.warn(
                f"{sample.time_name(time)} has no more rows than instruments, so its terms are "
                "not instrumented. Leave that period out with `where`."
            )
    return BlockInstruments(blocks, sample.entities.codes, sample.entities.count, width)


def _check_moments(sample: Sample, units: Units, moments: int) -> None:
    entities = sample.count(sample.entities) if units.clusters is None else units.clusters.count
    words = ("entity", "entities") if units.clusters is None else ("cluster", "clusters")
    sizes = f"{counted(moments, 'moment')} for {counted(entities, *words)}"
    if moments >= entities:
        raise EstimationError(f"There are {sizes}, too many to estimate their covariance. {_FEWER}")
    if moments > entities / 2:
        sample.warn(
            f"There are {sizes}, so the standard errors are too small and the test of the "
            f"restrictions is unreliable. {_FEWER}"
        )


def _two_step(system: System, instruments: BlockInstruments, units: Units) -> tuple[Step, Floats]:
    """The second step, and the entities' moments that made its weight."""
    joint = JointInstruments([instruments] * len(system.equations))
    _check_moments(system.sample, units, joint.width)
    x = block_diagonal([equation.columns.matrix for equation in system.equations])
    gmm = LinearGmm(joint, x, system.outcomes.T.ravel(), units=units)
    if Weight.inverse_of(gmm.omega).rank < joint.width:
        raise EstimationError(
            "The covariance of the moments is singular: an equation follows from the others, or "
            "a period or an instrument has too few entities. Leave it out."
        )
    if not in_draw():
        names = [name for equation in system.equations for name in equation.columns.names]
        warn_of_low_coverage(system.sample, gmm, names, overfitting_bias(gmm), _FEWER)
    return gmm.two_step, gmm.moments
