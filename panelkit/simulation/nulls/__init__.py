"""How each test's null is drawn. A test's `null_draw` names a function of a module here."""

from collections.abc import Callable
from importlib import import_module
from pkgutil import iter_modules

from panelkit.simulation.null import Null
from panelkit.simulation.subject import Subject

NullDraw = Callable[[Subject], Null | list[Null]]


def null_draw(name: str) -> NullDraw:
    for found in iter_modules(__path__, f"{__name__}."):
        if function := getattr(import_module(found.name), name, None):
            draw: NullDraw = function
            return draw
    raise LookupError(f"No module of {__name__} has the function {name}.")
