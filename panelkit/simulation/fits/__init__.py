"""Panels drawn from a fitted model: by its `Response`, or as its declaration's `draw` says."""

from panelkit.errors import suggestion
from panelkit.methods.declaration import NoDraw
from panelkit.results import ModelResult
from panelkit.simulation.draws import declared
from panelkit.simulation.fits.source import Changes, Redraw, Source
from panelkit.simulation.subject import Subject, cannot_draw

__all__ = ["Changes", "Redraw", "redraw"]


def redraw(subject: Subject, model: ModelResult, changes: Changes) -> Redraw:
    """`model` is the subject's own result, or one that it names."""
    method, options = subject.job_of(model).method, subject.options_of(model)
    if isinstance(method.draw, NoDraw) or not (method.response or method.draw):
        reason = method.draw.reason if isinstance(method.draw, NoDraw) else method.no_response
        raise cannot_draw(f"{method.name} has no outcome to draw. {reason}")
    if getattr(options, "weight_type", "") == "frequency":
        raise cannot_draw(
            "A row of frequency weights stands for several outcomes. Repeat the rows."
        )
    for term in changes.coefficients.keys() - model.estimate.keys():
        raise cannot_draw(f"The model has no term '{term}'. {suggestion(term, model.terms)}")
    drawn: Redraw = declared(__name__, method.draw or "by_response")(
        Source(subject.panel, model, options, changes)
    )
    return drawn
