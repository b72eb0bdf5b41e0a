"""The coefficients nearest to a model's that satisfy restrictions, by minimum distance.

`restrictions` are equations as for `wald`, linear or not, such as the common factor
`lag(x, 1) = -lag(y, 1) * x`. The result minimises (θ - b)'V⁻¹(θ - b) over all the model's
parameters, with its covariance V unchanged. After least squares with classical errors, linear
restrictions give restricted least squares.

The covariance is V - VR'(RVR')⁻¹RV, with R the restrictions' derivative at the minimum. The part
`distance` is the minimum, which is χ² under the restrictions and, unlike a Wald statistic, does not
depend on how they are written. The search starts at the estimates and finds the nearest minimum.
"""

from dataclasses import replace

import numpy as np
from pydantic import Field

from panelkit.data.panel import Panel
from panelkit.errors import EstimationError, listing
from panelkit.inference.estimates import with_parameter_covariance
from panelkit.inference.hypotheses import chi2_test
from panelkit.methods.declaration import Evidence, model
from panelkit.methods.predicting import INHERITED, inherited_recipe
from panelkit.numerics.arrays import Floats
from panelkit.numerics.symmetric import generalized_inverse
from panelkit.postestimation._derived import PartOptions, Texts, derived, sample_fields
from panelkit.postestimation._expressions import ExpressionReader
from panelkit.postestimation._functions import Functions, independent_restrictions
from panelkit.results import ModelResult

_MOST_STEPS = 2000
# In standard errors.
_SETTLED = 1e-10


class Options(PartOptions):
    restrictions: Texts = Field(min_length=1)
    """Equations in the model's term names."""


@model(
    title="Restricted estimates",
    response=INHERITED,
    references=(
        "Chamberlain (1982), Journal of Econometrics 18",
        "Blundell and Bond (2000), Econometric Reviews 19",
    ),
    evidence=Evidence("computation", "least squares with the restrictions substituted"),
    example="""
        data: {dataset: produc, entity: state, time: year}
        models:
          fe:
            method: within
            formula: log(gsp) ~ log(pcap) + log(pc) + log(emp) + unemp
          constant_returns:
            method: restricted
            model: fe
            restrictions:
              - log(pcap) + log(pc) + log(emp) = 1
    """,
)
def restricted(panel: Panel, options: Options) -> ModelResult:
    subject = options.subject
    names, size = list(subject.parameters), len(subject.estimate)
    reader = ExpressionReader(subject, "restriction")
    nodes = [node for text in options.restrictions for node in reader.restrictions(text)]
    functions = independent_restrictions(Functions.of(subject, nodes, names))
    values, covariance, distance = _minimum(functions, _covariance(subject, functions))
    test = chi2_test(
        distance,
        len(functions.nodes),
        title="Minimum-distance test of the restrictions",
        null=f"The restrictions hold: {listing(options.restrictions, most=12)}.",
        rejection="At least one restriction does not hold, so these estimates are biased.",
        **sample_fields(subject),
    )
    ancillary = dict(zip(names[size:], values[size:].tolist(), strict=False))
    # A variance at its boundary is no parameter, and the mean still needs to know of it.
    spreads = {key: value for key, value in subject.statistics.items() if key in _SPREADS}
    result = derived(
        panel,
        subject,
        names[:size],
        values[:size],
        None,
        parts={"distance": test},
        ancillary=ancillary,
        statistics=spreads | {key: ancillary[key] for key in ancillary.keys() & subject.statistics},
        dropped_terms=subject.dropped_terms,
        recipe=inherited_recipe(subject),
    )
    result = with_parameter_covariance(result, covariance[: len(names), : len(names)], result.t_df)
    stated = {key: subject.details[key] for key in subject.details.keys() & {"covariance"}}
    return replace(result, details={**result.details, **stated, "errors": "minimum distance"})


_SPREADS = ("sigma_error", "sigma_entity", "alpha", "a", "b")


def _covariance(subject: ModelResult, functions: Functions) -> Floats:
    """A parameter that has no error stays where it is, and no restriction may name it."""
    parameters = functions.parameters
    if parameters.covariance is None:
        subject.covariance_matrix  # noqa: B018 - it raises the error that names the model
    assert parameters.covariance is not None
    if lacking := parameters.without_errors(functions.jacobian(parameters.values)):
        raise EstimationError(
            f"There is no standard error for {listing(lacking)}, or no covariance with the rest. "
            "Restrict other terms, or use `vcov: bootstrap`."
        )
    return parameters.covariance


def _minimum(functions: Functions, whole: Floats) -> tuple[Floats, Floats, float]:
    """Project the estimates on the restrictions' tangents until the point of contact settles.

    A step is shortened whenever it is longer than the one before, as the projections then circle.
    """
    covariance, start = np.nan_to_num(whole), functions.parameters.values
    errors = np.sqrt(np.diag(covariance))
    at, share, last = start, 1.0, np.inf
    for _ in range(_MOST_STEPS):
        jacobian = functions.jacobian(at)
        gaps = functions.values(at) + jacobian @ np.nan_to_num(start - at)
        if not (np.isfinite(gaps).all() and jacobian.any(axis=1).all()):
            break
        weight = _inverse(jacobian @ covariance @ jacobian.T)
        gain = covariance @ jacobian.T @ weight
        step = np.nan_to_num(start - at) - gain @ gaps
        length = float(np.max(np.abs(step) / np.where(errors > 0, errors, 1.0)))
        if length <= _SETTLED * max(
            1.0, float(np.nanmax(np.abs(at)[errors > 0] / errors[errors > 0]))
        ):
            return at + step, _settled(whole, gain @ jacobian), float(gaps @ weight @ gaps)
        share, last = share / 2 if length > last else share, length
        while functions.undefined(at + share * step) and share > _SETTLED:
            share /= 2
        at = at + share * step
    raise EstimationError(
        "No coefficients near the estimates satisfy the restrictions. Check that they can hold, "
        "and multiply out any denominator."
    )


def _inverse(spread: Floats) -> Floats:
    scale = np.sqrt(np.diag(spread))
    inverse, rank = generalized_inverse(spread, scale) if scale.all() else (spread, 0)
    if rank < len(spread):
        raise EstimationError(
            "The covariance of the restrictions is singular, as with more restrictions than "
            "clusters. Impose fewer, or use another `vcov`."
        )
    return inverse


def _settled(whole: Floats, projection: Floats) -> Floats:
    """A parameter that the restrictions fix has no variance, whatever rounding leaves."""
    covariance = np.nan_to_num(whole)
    rest = covariance - projection @ covariance
    is_free = np.diag(rest) > 1e-10 * np.diag(covariance)
    return np.where(np.isnan(whole), np.nan, rest * np.outer(is_free, is_free))
