"""Seemingly unrelated regressions: several outcomes whose errors are correlated in the same row.

Every term must be exogenous, even one that is another equation's outcome. With `error_components`
(Avery 1977; Baltagi 1980) each error holds random effects that are correlated across equations.
The data are split into the variation within and between entities (and between periods), each piece
gets its own covariance of the errors from least-squares residuals, and GLS combines them. It needs
a balanced panel and a constant in each equation. `within` sweeps the effects out, and `pooled` has
none; both allow unbalanced panels, and equal separate regressions if all equations have the same
terms. Covariances of the errors are not corrected for the number of coefficients.

Each equation is a part, with `sigma_error` and, under `error_components`, `sigma_entity` and
`sigma_time`. The model itself holds every coefficient as `EQUATION.TERM`, so `wald` can test across
equations and `hausman` can compare `within` with `error_components`. `correlation[A, B]` is that of
two equations' idiosyncratic errors. P-values are from the normal distribution. The classical
covariance assumes no other serial correlation and no heteroscedasticity. `vcov: cluster`, with the
factor G/(G - 1), and the bootstrap allow both; `robust` is for `pooled`. Under `error_components`
weights must be constant within entities, and two-way effects take neither weights nor clusters.
"""

from typing import ClassVar

from panelkit.data.panel import Panel
from panelkit.inference.fit import Fit
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.iv._joint_gls import JointOptions, joint_model


class Options(JointOptions):
    stata: ClassVar[str] = "sureg, for `estimator: pooled`: nothing differs"


@model(
    title="Seemingly unrelated regressions",
    response="system",
    draw="related_outcomes",
    references=(
        "Zellner (1962), Journal of the American Statistical Association 57",
        "Avery (1977), Econometrica 45",
        "Baltagi (1980), Econometrica 48",
        "Hsiao (2014), Analysis of Panel Data, 3rd edition, section 5.2",
    ),
    evidence=Evidence(
        "package",
        "R systemfit 1.1-28, for error components its fits to the pieces combined by their "
        "precisions; linearmodels 7.1; dense GLS",
        (
            "plm's system estimator takes the covariance of the mean residuals for that of the "
            "effects, without subtracting the errors' share, so its numbers differ.",
        ),
    ),
    example="""
        data: {dataset: gasoline, entity: country, time: year}
        models:
          joint:
            method: sur
            equations:
              use: lgaspcar ~ lincomep + lrpmg
              cars: lcarpcap ~ lincomep
    """,
)
def sur(panel: Panel, options: Options) -> Fit:
    return joint_model(panel, options)
