"""Find methods by the names of their modules, importing only the one that is asked for."""

from __future__ import annotations

from functools import cache
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING

from panelkit.errors import SpecError, unknown
from panelkit.methods.other_names import our_spelling

if TYPE_CHECKING:
    from panelkit.methods.declaration import AnyMethod


# The manual's order: what people use most comes first. Other subjects follow by name.
_FIRST = ("linear", "iv", "treatment", "dynamic", "postestimation", "specification", "discrete")
_FIRST_RANK = {family: rank for rank, family in enumerate(_FIRST)}


@cache
def method_families() -> dict[str, str]:
    """The family of each method, by name. Modules and folders that start with _ are helpers."""
    folder = Path(__file__).parent
    modules = [*folder.glob("[!_]*/[!_]*.py"), *folder.parent.glob("postestimation/[!_]*.py")]
    modules.sort(key=lambda path: (_FIRST_RANK.get(path.parent.name, len(_FIRST)), path))
    return {module.stem: module.parent.name for module in modules}


def family_package(family: str) -> str:
    return f"panelkit.{family}" if family == "postestimation" else f"panelkit.methods.{family}"


def get_method(name: object, kind: str | None = None) -> AnyMethod:
    families = method_families()
    if not isinstance(name, str) or name not in families:
        if ours := our_spelling(str(name)):
            raise SpecError(f"Unknown method '{name}'. {ours}")
        raise unknown("method", name, families)
    method: AnyMethod = getattr(import_module(f"{family_package(families[name])}.{name}"), name)
    if kind is not None and method.kind != kind:
        call = "fit" if method.kind == "model" else "run_test"
        raise SpecError(
            f"'{name}' is a {method.kind}, not a {kind}. Put it under `{method.kind}s`, "
            f"or call panelkit.{call}."
        )
    return method
