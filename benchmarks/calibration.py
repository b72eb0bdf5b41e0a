"""What `calibrate` costs, in single calls of the same test."""

import time
from collections.abc import Callable, Iterator
from statistics import median

import panelkit
from panelkit.data.bundled import dataset_path

HEADER = "calibrated test on wagepan | one call | 999 draws and the power curve | in calls | limit"
_FORMULA = "union ~ married + lwage"
_LIMITS = {"state_dependence": "600", "time_invariance": "", "halliday": ""}


def _seconds(task: Callable[[], object], repeats: int = 1) -> float:
    """Processor time, so a second core could only lower the time that is waited."""
    start = time.process_time()
    for _ in range(repeats):
        task()
    return (time.process_time() - start) / repeats


def _row(panel: panelkit.Panel, method: str) -> list[str]:
    def run(calibrate: int | None = None) -> object:
        formula = "union ~ 1" if method == "halliday" else _FORMULA
        return panelkit.run_test(panel, method, formula=formula, calibrate=calibrate)

    run(1)
    pairs = [(_seconds(run, 50), _seconds(lambda: run(999))) for _ in range(3)]
    single, whole = map(median, zip(*pairs, strict=True))
    figures = [f"{1000 * single:.1f} ms", f"{whole:.2f} s", f"{whole / single:.0f}"]
    return [f"`{method}`", *figures, _LIMITS[method]]


def calibration_rows() -> Iterator[list[str]]:
    panel = panelkit.read_panel(dataset_path("wagepan"), entity="nr", time="year")
    return (_row(panel, method) for method in _LIMITS)
