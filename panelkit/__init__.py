"""Panel-data studies, from a YAML file to journal-ready tables.

The names in `__all__` are the public interface; every submodule is private.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from panelkit.errors import DataError, EstimationError, PanelkitError, SpecError
from panelkit.version import __version__

if TYPE_CHECKING:
    from panelkit.api import StudyResults, diagnose, evaluate, fit, run_test
    from panelkit.cli.reference import help
    from panelkit.data.panel import Panel
    from panelkit.postestimation._prediction import predict
    from panelkit.reporting.interactive import describe, plot, table
    from panelkit.results import ModelResult, TestResult
    from panelkit.storage import read_result
    from panelkit.transforms.dataset import prepare, read_panel

__all__ = [
    "DataError",
    "EstimationError",
    "ModelResult",
    "Panel",
    "PanelkitError",
    "SpecError",
    "StudyResults",
    "TestResult",
    "__version__",
    "describe",
    "diagnose",
    "evaluate",
    "fit",
    "help",
    "plot",
    "predict",
    "prepare",
    "read_panel",
    "read_result",
    "run_test",
    "table",
]

# Imported on first use, so that the command line answers without loading numpy or pandas.
_HOMES = {
    "ModelResult": "results",
    "Panel": "data.panel",
    "StudyResults": "api",
    "TestResult": "results",
    "describe": "reporting.interactive",
    "diagnose": "api",
    "evaluate": "api",
    "fit": "api",
    "help": "cli.reference",
    "plot": "reporting.interactive",
    "predict": "postestimation._prediction",
    "prepare": "transforms.dataset",
    "read_panel": "transforms.dataset",
    "read_result": "storage",
    "run_test": "api",
    "table": "reporting.interactive",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module 'panelkit' has no attribute {name!r}")
        return getattr(import_module(f"panelkit.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return sorted(__all__)
