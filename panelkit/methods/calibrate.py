"""The key `calibrate` of a model or a test. `simulation` does what it asks for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from panelkit.methods.declaration import AnyMethod
from panelkit.sample.options import DEFAULT_SEED, Seed
from panelkit.spec import Context, InvalidSpec, Spec

# The departures from the null at which a power curve is measured.
RUNGS = 6
_CHUNK = 1000
_MOST_CHUNKS = 2000


class Calibrate(Spec):
    """Simulation on the study's own panel: a number of draws, alone or with settings."""

    replications: int = Field(999, ge=1, le=1_000_000, strict=True)
    """How many panels to draw under the test's null, or from the fitted model."""
    seed: Seed = DEFAULT_SEED
    power: bool = True
    """For a test: also measure its power curve, which takes up to 60% more draws."""
    chunk_size: int = Field(_CHUNK, ge=1)
    """The draws in one job of the workflow. It never changes a result."""

    @model_validator(mode="before")
    @classmethod
    def _number_alone(cls, values: Any) -> Any:
        if values is True:
            return {}
        return values if isinstance(values, Mapping) else {"replications": values}

    def count(self, kind: str) -> int:
        """All draws. Those of a power curve are numbered after the others."""
        on_each_rung = min(max(self.replications // 10, 5), 200)
        return self.replications + RUNGS * on_each_rung * (self.power and kind == "test")

    def chunks(self, kind: str) -> list[range]:
        count = self.count(kind)
        size = max(self.chunk_size, -(-count // _MOST_CHUNKS))
        return [range(start, min(start + size, count)) for start in range(0, count, size)]


def parse_options(
    method: AnyMethod, written: Mapping[str, Any], context: Context
) -> tuple[Spec, Calibrate | None]:
    """The method's own options, and `calibrate`. The entry's `seed` serves whichever draws."""
    options = dict(written)
    asked = options.pop("calibrate", None)
    if asked is None or asked is False:
        return method.options.parse(options, context), None
    calibrate, seed = _parse(method, asked), options.pop("seed", None)
    own: Spec = method.options.parse(options, context)
    if seed is None:
        return own, calibrate
    if hasattr(own, "seed") and getattr(own, "is_random", True):
        own = method.options.parse(options | {"seed": seed}, context)
    elif "seed" in calibrate.model_fields_set:
        raise InvalidSpec([(("seed",), "`calibrate` has a seed of its own. Remove one.")])
    return own, Calibrate.parse({"seed": seed} | calibrate.model_dump(exclude_unset=True))


def _parse(method: AnyMethod, asked: Any) -> Calibrate:
    try:
        if method.calibration_refusal:
            why = f"{method.name} cannot be calibrated. {method.calibration_refusal}"
            raise InvalidSpec([((), f"{why} Remove the key.")])
        calibrate = Calibrate.parse(asked)
        if method.kind == "model" and "power" in calibrate.model_fields_set:
            raise InvalidSpec([(("power",), "Only a test has a power curve. Remove the key.")])
    except InvalidSpec as error:
        raise error.under("calibrate") from None
    return calibrate
