"""Sums of scores' products that are near in time or space."""

import numpy as np

from panelkit.errors import DataError, EstimationError
from panelkit.inference.options import Vcov, VcovType
from panelkit.numerics.arrays import Floats
from panelkit.numerics.sandwich import bartlett_sum, neighbour_sum
from panelkit.sample.sample import Sample

KERNELS: tuple[VcovType, ...] = ("driscoll_kraay", "newey_west", "conley")
_FEW_PERIODS = 20
# With fewer stretches as long as the kernel, intervals cover under 90% if the shocks persist.
_FEW_STRETCHES = 12
_EARTH_RADIUS_KM = 6371.0
# With a larger share of all pairs inside the cutoff, the scores largely cancel.
_MOST_NEAR_PAIRS = 0.1


def kernel_sum(sample: Sample, vcov: Vcov, scores: Floats) -> tuple[Floats, str]:
    """The middle of the sandwich, from a score for each row, and its description."""
    if vcov.type == "conley":
        return _conley(sample, vcov, scores)
    times, lags = sample.times, lags_of(sample, vcov)
    if vcov.type == "newey_west":
        matrix = bartlett_sum(scores, sample.entities.codes, sample.periods, lags)
        return matrix, f"Newey-West, {lags} lag(s)"
    if times.count < max(_FEW_PERIODS, _FEW_STRETCHES * (lags + 1)):
        sample.warn(
            f"`vcov: driscoll_kraay` rests on only {times.count} periods, so the standard errors "
            f"may be too small with {lags} lag(s). `calibrate` measures by how much."
        )
    one_series = np.zeros(times.count, dtype=np.int64)
    matrix = bartlett_sum(times.sums(scores), one_series, sample.periods[times.first], lags)
    return matrix, f"Driscoll-Kraay, {lags} lag(s)"


def lags_of(sample: Sample, vcov: Vcov) -> int:
    if sample.times.count < 2:
        raise EstimationError(f"`vcov: {vcov.type}` needs several periods. Use `vcov: robust`.")
    return int(sample.times.count**0.25) if vcov.lags is None else vcov.lags


def _conley(sample: Sample, vcov: Vcov, scores: Floats) -> tuple[Floats, str]:
    assert vcov.latitude and vcov.longitude and vcov.cutoff
    north, east = _radians(sample, vcov.latitude, 90), _radians(sample, vcov.longitude, 360)
    places = sample.groups(vcov.latitude, vcov.longitude)
    north, east = north[places.first], east[places.first]
    points = np.column_stack(
        [np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)]
    )
    # A distance along the sphere is within the cutoff exactly when its chord is.
    chord = 2 * np.sin(min(vcov.cutoff / _EARTH_RADIUS_KM, np.pi) / 2)
    matrix, pairs = neighbour_sum(places.sums(scores), points, chord)
    if pairs == places.count**2:
        raise EstimationError(
            f"All places are within {vcov.cutoff:g} km of one another, so Conley's errors are "
            "zero by construction. Lower `cutoff`."
        )
    if pairs > _MOST_NEAR_PAIRS * places.count**2:
        sample.warn(
            f"{pairs / places.count**2:.0%} of all pairs of places are within {vcov.cutoff:g} km, "
            "so Conley's errors may be too small. Compare a lower `cutoff`."
        )
    return matrix, f"Conley, within {vcov.cutoff:g} km"


def _radians(sample: Sample, column: str, most: int) -> Floats:
    degrees = sample.numbers(column)
    if (outside := np.abs(degrees) > most).any():
        row = int(outside.argmax())
        raise DataError(
            f"'{column}' is {degrees[row]:g} at {sample.describe_row(row)}, beyond {most} degrees. "
            "Give `latitude` and `longitude` in degrees, and check that they are not swapped."
        )
    return np.radians(degrees)
