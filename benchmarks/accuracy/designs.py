"""One design for each method, and what one draw of it shows."""

import math
import zlib
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from ruamel.yaml import YAML

import panelkit
from benchmarks.accuracy.processes import PROCESSES, RING, SLOPE, ring
from panelkit.methods.registry import get_method

LEVEL = 0.05
_WRITTEN = YAML(typ="safe").load(Path(__file__).with_name("designs.yaml"))
UNMEASURED: dict[str, str] = _WRITTEN["unmeasured"]


@dataclass(frozen=True)
class Design:
    """A model without a `truth` is judged as a test, by its term's p-value."""

    method: str
    panel: dict[str, Any]
    options: dict[str, Any] = field(default_factory=dict)
    part: str = ""
    term: str = "x"
    truth: float | None = SLOPE

    @property
    def measure(self) -> str:
        is_test = get_method(self.method).kind == "test" or self.truth is None
        return "size" if is_test else "coverage"

    def draw(self, number: int) -> panelkit.Panel:
        """It depends only on the method's name and on `number`."""
        settings = dict(self.panel)
        rng = np.random.default_rng([zlib.crc32(self.method.encode()), number])
        return panelkit.Panel(
            PROCESSES[settings.pop("process")](rng, **settings), entity="id", time="t"
        )

    def run(self, panel: panelkit.Panel, folder: Path) -> Any:
        """`folder` takes any file that the options need."""
        written = {"formula": "y ~ x"} | self.options
        options = {key: value for key, value in written.items() if value is not None}
        if "model" in options:
            options["model"] = panelkit.fit(panel, **options["model"])
        if "models" in options:
            options["models"] = [panelkit.fit(panel, **one) for one in options["models"]]
        if "spatial_weights" in options:
            ring(RING).to_csv(folder / "ring.csv", index=False)
            options["spatial_weights"] = {"path": folder / "ring.csv"}
        call = panelkit.fit if get_method(self.method).kind == "model" else panelkit.run_test
        return call(panel, self.method, **options)

    def hit(self, result: Any) -> bool | None:
        """Whether the verdict rejects, or the interval holds the truth; None if there is none."""
        if not getattr(result, "converged", True):
            return None
        result = result.parts[self.part] if self.part else result
        if self.measure == "coverage":
            lower, upper = result.intervals(1 - LEVEL)[self.term]
            return None if math.isnan(lower) else bool(lower <= self.truth <= upper)
        p_value = result.p_value[self.term] if self.truth is None else result.p_value
        p_value = result.statistics.get("adjusted_p_value", p_value)
        return None if math.isnan(p_value) else bool(p_value <= LEVEL)


DESIGNS = {name: Design(name, **written) for name, written in _WRITTEN["designs"].items()}
