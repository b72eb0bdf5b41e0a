"""Kyriazidou's estimator for a selected outcome with fixed effects in both equations.

If an entity has the same selection index w'a in two periods in which it is selected, the selection
effect is the same in both, and differencing removes it together with the entity effect. The
estimator is least squares on all such differences, weighted by a normal kernel in Δw'a and by
1/(T - 1), where T counts the entity's rows in the regime. No distribution is assumed in this step:
the errors need only be exchangeable over time, and the terms strictly exogenous. `selection` needs
a continuous term that changes over time and that the formula lacks.

The estimate converges more slowly than √N, and has a bias that grows with the bandwidth and is not
corrected here: compare several bandwidths. The sandwich is summed by entity, with no small-sample
factor, and ignores the first step, which converges faster; the bootstrap redoes it.

`regime: 0` uses the rows whose indicator is 0, so two models give a switching regression.
`endogenous` and `instruments` give weighted two-stage least squares on the same differences. To
test for selection, give `hausman` this model and then `within` on the rows of the regime.

Statistics: `n_pairs`, `effective_pairs` (as many equally weighted pairs would be as informative),
`bandwidth`, `n_selected`. The part `selection` is the first step, which uses every row, even
a selected one that lacks the outcome.
"""

from dataclasses import replace
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from panelkit.data.panel import Panel
from panelkit.estimators.strength import gmm_strength, report_strength
from panelkit.inference.estimates import estimates, in_draw
from panelkit.inference.fit import Fit
from panelkit.methods.censored._kernel_weights import KernelOptions, kernel_weights
from panelkit.methods.censored._moments import paired_scores
from panelkit.methods.censored._pairs import Pairs
from panelkit.methods.censored._selection import split_sample, warn_without_exclusion
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, model
from panelkit.numerics.gmm import LinearGmm
from panelkit.numerics.instruments import DenseInstruments
from panelkit.numerics.least_squares import orthonormal_basis
from panelkit.results import ModelResult
from panelkit.sample.design import design, regressors
from panelkit.sample.fields import Terms
from panelkit.sample.requirements import require_in_formula
from panelkit.spec import Fault


class Options(KernelOptions):
    regime: Literal[1, 0] = 1
    """The value of the indicator in the rows whose outcome counts."""
    endogenous: Terms = ()
    """The terms of the formula that are correlated with the error."""
    instruments: Terms = ()
    """Strictly exogenous terms that the formula excludes."""

    @model_validator(mode="after")
    def _instruments_apply(self) -> Self:
        self.only_with(bool(self.endogenous), "`endogenous`", "instruments")
        if self.endogenous and not self.instruments:
            raise Fault("`endogenous` terms need `instruments`. Add them.", "endogenous")
        require_in_formula(self.endogenous, self.formula.terms)
        for term in self.endogenous:
            if term in self.instruments:
                raise Fault(f"'{term}' cannot instrument itself. Remove it here.", "instruments")
        return self


@model(
    title="Fixed-effects selection model",
    no_response="It differences the entity effects away, and the mean depends on them.",
    draw=NoDraw("It leaves the distribution of the effects and the errors open."),
    references=(f"{HSIAO}, sections 8.4.2 and 8.5", "Kyriazidou (1997), Econometrica 65"),
    evidence=Evidence(
        "computation",
        "R survival 3.5-3 for the first step, then weighted least squares in R",
        (
            "In Hsiao's (8.4.34) the residual should carry the root of the weight, and the first "
            "bracket of (8.5.4) is transposed. Both are corrected here.",
        ),
    ),
    example="""
        data: {dataset: selection_sim, entity: id, time: t}
        models:
          matched:
            method: fixed_effects_selection
            formula: y ~ x1 + x2
            selection: d ~ w1 + w2
    """,
)
def fixed_effects_selection(panel: Panel, options: Options) -> ModelResult:
    sample = options.sample(panel)
    sample.layout.require_time("The bandwidth, from changes between earlier and later rows,")
    options.warn_if_dynamic(sample, "Use `dynamic_selection`.")
    selected = split_sample(sample, options, *options.instruments, regime=options.regime).selected
    pairs = Pairs.of(selected)
    kernel = kernel_weights(
        sample, options, selected.rows[pairs.earlier], selected.rows[pairs.later]
    )
    levels = regressors(selected, options.formula, time_dummies=options.time_dummies, absorbed=True)
    columns = pairs.changes(levels)
    warn_without_exclusion(sample, kernel.terms, columns.names)
    others = selected.entities.expand(selected.entities.sizes)[pairs.later] - 1
    roots = np.sqrt(kernel.values / others)
    exogenous = columns.matrix[:, ~columns.of(*options.endogenous)]
    z = np.hstack([exogenous, pairs.change(design(selected, options.instruments).matrix)])
    gmm = LinearGmm(
        DenseInstruments(orthonormal_basis(z * roots[:, None]), pairs.entities),
        columns.matrix * roots[:, None],
        pairs.change(selected.numbers(options.formula.outcome)) * roots,
    )
    coefficients, strength = gmm.one_step.coefficients, {}
    if not in_draw():
        strength = gmm_strength(gmm, columns.names, columns.of(*options.endogenous))
    table = estimates(
        columns.names,
        coefficients,
        outcome=options.outcome,
        converged=kernel.converged,
        statistics={
            **kernel.statistics,
            "n_selected": selected.n_obs,
            **report_strength(sample, strength, "Use instruments that change with those terms."),
        },
        details={
            "effects": panel.entity,
            "first step": kernel.first_step,
        },
        parts=kernel.parts,
    )
    fit = Fit(sample, table, lambda: paired_scores(selected, pairs.later, gmm.influence(1)))
    # The outcome equation's rows are the ones that another model of the outcome can share.
    return replace(fit.result(options), sample_key=selected.key)
