"""Jinja templates, ours and the user's, rendered in a sandbox with every value escaped."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

from jinja2 import DictLoader, StrictUndefined, TemplateSyntaxError, pass_context
from jinja2.sandbox import ImmutableSandboxedEnvironment
from markupsafe import Markup

from panelkit.errors import SpecError
from panelkit.reporting.blocks import Span
from panelkit.reporting.escaping import escape_html, escape_latex
from panelkit.reporting.latex_layout import layout, table_width
from panelkit.study.report import TEMPLATES, ReportSettings

# Braces and percent signs are LaTeX's own.
_LATEX_SYNTAX: dict[str, Any] = {
    "block_start_string": "<%",
    "block_end_string": "%>",
    "variable_start_string": "<<",
    "variable_end_string": ">>",
    "comment_start_string": "<#",
    "comment_end_string": "#>",
}
_LATEX_STYLES = {"strong": "textbf", "em": "emph", "code": "texttt"}


def template_folder() -> Path:
    """Inside the package when it is installed from a wheel, and beside it in a checkout."""
    package = Path(__file__).parents[1]
    return package / "reports" if (package / "reports").is_dir() else package.parent / "reports"


class Renderer:
    """Only the known templates can be loaded; ours stay reachable as `panelkit/NAME`."""

    def __init__(self, settings: ReportSettings) -> None:
        ours = {
            name: _read(template_folder() / ("latex" if ".tex" in name else "html") / name)
            for name in TEMPLATES
        }
        files = settings.templates.files if settings.templates else ()
        self._theirs = {path.name: _read(path) for path in files}
        sources = ours | {f"panelkit/{name}": text for name, text in ours.items()} | self._theirs
        self._html = _environment(sources, escape_html)
        self._latex = _environment(sources, escape_latex, **_LATEX_SYNTAX)
        self._html.filters["prose"] = partial(_prose, escape_html, "<code>%s</code>")
        self._latex.filters["prose"] = partial(_prose, escape_latex, r"\texttt{%s}")
        self._html.filters["spans"] = partial(_spans, _html_span)
        self._latex.filters["spans"] = partial(_spans, _latex_span)
        self._html.filters["width"] = table_width
        self._latex.filters["layout"] = layout

    def render(self, name: str, **values: object) -> str:
        environment = self._latex if ".tex" in name else self._html
        try:
            text = environment.get_template(name).render(values)
        except TemplateSyntaxError as error:
            place = f"{error.name or name}, line {error.lineno}"
            raise SpecError(f"The template {place} is wrong: {error.message}") from None
        except Exception as error:  # a user's template can raise anything
            if not self._theirs:
                raise
            raise SpecError(
                f"{name} cannot be rendered with the study's templates "
                f"({', '.join(self._theirs)}): {error}. Correct them, or remove `templates`."
            ) from None
        return with_script_macro(text) if ".tex" in name else text


def with_script_macro(latex: str) -> str:
    """A file defines what it uses, whoever wrote its template."""
    is_used = r"\pkScript" in latex
    return _read(template_folder() / "latex" / "scripts.tex") + latex if is_used else latex


def _spans(written: Callable[[Span], str], spans: Sequence[Span]) -> Markup:
    return Markup("".join(map(written, spans)))


def _html_span(span: Span) -> str:
    text = str(escape_html(span.text))
    for style in sorted(span.styles):
        text = f"<{style}>{text}</{style}>"
    address = f"#{span.target}" if span.target else span.link
    return f'<a href="{escape_html(address)}">{text}</a>' if address else text


def _latex_span(span: Span) -> str:
    text = str(escape_latex(span.text))
    if span.target:
        kind, _, name = span.target.partition(":")
        text = rf"{kind.capitalize()}~\ref{{{kind[:3]}:{name}}}"
    for style in sorted(span.styles):
        text = rf"\{_LATEX_STYLES[style]}{{{text}}}"
    if span.link and span.link != span.text:
        text += rf" (\texttt{{{escape_latex(span.link)}}})"
    return text


def _prose(escape: Callable[[str], Markup], code: str, text: str) -> Markup:
    """A sentence in which `backticks` mark code."""
    pieces = [str(escape(piece)) for piece in re.split(r"`([^`]+)`", text)]
    return Markup(
        "".join(code % piece if index % 2 else piece for index, piece in enumerate(pieces))
    )


def _read(path: Path) -> str:
    try:
        return path.read_text(encoding="utf-8")
    except (OSError, UnicodeError) as error:
        raise SpecError(f"Cannot read the template {path} ({error}). Save it as UTF-8.") from None


def _environment(
    sources: dict[str, str], escape: Callable[[str], Markup], **syntax: Any
) -> ImmutableSandboxedEnvironment:
    @pass_context  # or Jinja would escape a template's own literals as HTML
    def finalize(_context: object, value: object) -> Markup:
        return value if isinstance(value, Markup) else escape(str(value))

    return ImmutableSandboxedEnvironment(
        loader=DictLoader(sources),
        autoescape=True,
        finalize=finalize,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        **syntax,
    )
