"""The key `calibrate` of a model or a test. `simulation` does what it asks for."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from pydantic import Field, model_validator

from panelkit.methods.declaration import AnyMethod
from panelkit.sample.options import DEFAULT_SEED, Seed
from panelkit.spec import InvalidSpec, Spec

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


def split_calibrate(
    method: AnyMethod, written: Mapping[str, Any]
) -> tuple[dict[str, Any], Calibrate | None]:
    """The method's own options, and `calibrate`. The entry's `seed` serves both."""
    options = dict(written)
    asked = options.pop("calibrate", None)
    if asked is None or asked is False:
        return options, None
    try:
        if method.calibration_refusal:
            why = f"{method.name} cannot be calibrated. {method.calibration_refusal}"
            raise InvalidSpec([((), f"{why} Remove the key.")])
        calibrate = Calibrate.parse(asked)
        if method.kind == "model" and "power" in calibrate.model_fields_set:
            raise InvalidSpec([(("power",), "Only a test has a power curve. Remove the key.")])
    except InvalidSpec as error:
        raise error.under("calibrate") from None
    if "seed" in options and "seed" not in calibrate.model_fields_set:
        is_shared = "seed" in method.options.model_fields
        seed = options["seed"] if is_shared else options.pop("seed")
        calibrate = Calibrate.parse(calibrate.model_dump() | {"seed": seed})
    return options, calibrate
