"""The number of common factors in the errors, by the criteria of Bai and Ng.

For each k from 0 to `max_factors` the slopes are refitted with k factors, and V(k) is the mean
squared residual; `y ~ 1` examines a raw series. With n = NT and m = min(N, T), the penalties g are
(N + T)/n · log(n/(N + T)), (N + T)/n · log m and (log m)/m. `ic1` to `ic3` are log V + kg, and
`pc1` to `pc3` are V + kg·V(max), so that these depend on `max_factors`.

The statistic is the k at which `criterion` is lowest; there is no p-value. The statistics give each
criterion's choice, and the parts `factors[k]` their values. The panel must be balanced, and the
criteria choose too many factors unless N and T are both some dozens.
"""

from panelkit.data.panel import Panel
from panelkit.errors import counted
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import on_sample
from panelkit.methods.declaration import HSIAO, Evidence, NoDraw, hypothesis_test
from panelkit.methods.factors._factors import BAI_NG, FactorOptions, FactorProblem, select_factors
from panelkit.results import ModelResult, TestResult


class Options(FactorOptions):
    pass


@hypothesis_test(
    title="Number of factors",
    null="The errors have no common factor.",
    rejection="The errors have common factors: consider `interactive_effects` or `cce`.",
    null_draw=NoDraw("It estimates a number, and has no p-value to judge."),
    references=(BAI_NG, f"{HSIAO}, chapter 9"),
    evidence=Evidence(
        "package",
        "R xtife 0.1.4 for the `ic` criteria; a singular value decomposition for all six",
        ("The σ² in Hsiao's penalty belongs to the `pc` criteria only.",),
    ),
    example="""
        data: {dataset: sim_two_factors, entity: unit, time: year}
        tests:
          factors:
            method: factor_number
            formula: y ~ x1 + x2
            max_factors: 3
    """,
)
def factor_number(panel: Panel, options: Options) -> TestResult:
    problem = FactorProblem(panel, options)
    selection = select_factors(problem, options)
    criteria, name = selection.criteria, options.criterion
    parts = {
        f"factors[{count}]": ModelResult(
            title=counted(count, "factor"),
            estimate=dict(zip(problem.names, fit.slopes, strict=True)),
            statistics={"rss": fit.rss} | {key: criteria[key][count] for key in criteria},
            converged=fit.converged,
        )
        for count, fit in enumerate(selection.fits)
    }
    curve = Series(name, range(len(parts)), criteria[name])
    result = TestResult(
        statistic=selection.chosen,
        verdict=f"The criterion {name} chooses {counted(selection.chosen, 'factor')}.",
        statistics={f"chosen_by_{key}": int(values.argmin()) for key, values in criteria.items()},
        parts=parts,
        figures=[Figure("Criterion by number of factors", "Factors", name, [curve])],
    )
    return on_sample(result, problem.sample)
