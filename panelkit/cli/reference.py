"""The methods' reference as Markdown, for `panelkit methods` and for the pages in docs."""

import builtins
import json
import re
import typing
from collections.abc import Iterator
from importlib import import_module
from textwrap import dedent

from pydantic.fields import FieldInfo

from panelkit.errors import unknown
from panelkit.inference.options import CovarianceOptions
from panelkit.methods.declaration import AnyMethod
from panelkit.methods.other_names import our_spelling
from panelkit.methods.registry import family_package, get_method, method_families
from panelkit.plain import plain
from panelkit.spec import Spec

EVIDENCE = {
    "package": "another package",
    "published": "a published table",
    "computation": "a separate computation only",
    "simulation": "simulation only",
}
# These come first among the options, and the covariance's settings last.
_ORDER = {"formula": -2, "model": -1, "models": -1, "where": 1, "vcov": 2, "small_sample": 3}
_ORDER |= {"replications": 4, "seed": 5}


def families() -> dict[str, list[AnyMethod]]:
    found: dict[str, list[AnyMethod]] = {}
    for name, family in method_families().items():
        found.setdefault(family, []).append(get_method(name))
    return {
        family: sorted(methods, key=lambda method: method.kind) for family, methods in found.items()
    }


def family_title(family: str) -> str:
    return (import_module(family_package(family)).__doc__ or family).split("\n")[0].rstrip(".")


def help(subject: object = None) -> None:
    """Print the list of methods, or a method's options and example, or those of a family.

    Anything but a name goes to Python's own `help`.
    """
    if subject is None or isinstance(subject, str):
        print(explain(subject).replace("`panelkit methods NAME`", '`panelkit.help("NAME")`'))
    else:
        builtins.help(subject)


def explain(name: str | None) -> str:
    if name in method_families():
        return method_page(get_method(name))
    known = set(method_families().values())
    if name is not None and name not in known:
        return _search(name, [*method_families(), *known])
    lines = []
    for family, methods in families().items():
        if name in (None, family):
            lines += [f"{family_title(family)} ({family})", *map(_listed, methods), ""]
    return "\n".join([*lines, "`panelkit methods NAME` gives a method's options and an example."])


def _search(words: str, names: list[str]) -> str:
    """The methods whose title has all the words."""
    wanted = set(re.findall(r"\w+", words.lower()))
    found = [
        method
        for method in map(get_method, method_families())
        if wanted and wanted <= set(re.findall(r"\w+", method.title.lower()))
    ]
    ours = our_spelling(words)
    if not found and not ours:
        raise unknown("method", words, names)
    lines = [f"Methods with '{words}' in their title:", *map(_listed, found)] if found else []
    return "\n".join([f"'{words}' has another name here. {ours}", *lines] if ours else lines)


def _listed(method: AnyMethod) -> str:
    checked = f"checked by {EVIDENCE[method.evidence.level]}"
    return f"  {method.name:<34}{method.kind:<7}{method.title} [{checked}]"


def method_page(method: AnyMethod) -> str:
    evidence = method.evidence
    blocks = [f"## {method.name}", f"**{method.title}** ({method.kind})", method.description]
    if method.kind == "test":
        blocks.append(f"*Null hypothesis.* {method.null} *A rejection means:* {method.rejection}")
    blocks += [
        options_table(method.options),
        f"```yaml\n{dedent(method.example).strip()}\n```",
        f"*Checked by {EVIDENCE[evidence.level]}:* {evidence.against.rstrip('.')}.",
        "\n".join(f"- {difference}" for difference in evidence.differences),
        f"*Sources:* {'; '.join(method.references)}.",
    ]
    return "\n\n".join(filter(None, blocks))


def options_table(spec: type[Spec]) -> str:
    rows = ["| option | default | meaning |", "| --- | --- | --- |"]
    for key, field in sorted(spec.model_fields.items(), key=lambda item: _ORDER.get(item[0], 0)):
        default, choices = _default(field), list(_choices(field.annotation))
        if key == "vcov" and issubclass(spec, CovarianceOptions):
            default, choices = f"`{spec.default_covariance({})}`", list(spec.offered_covariances())
        meaning = " ".join((field.description or "").split())
        if any(f"`{choice}`" not in meaning for choice in choices):
            meaning += f" Values: {', '.join(f'`{choice}`' for choice in choices)}."
        rows.append(table_row(f"`{field.alias or key}`", default, meaning))
    return "\n".join(rows)


def table_row(*cells: str) -> str:
    escaped = (cell.replace("|", "\\|") for cell in cells)
    return f"| {' | '.join(escaped)} |"


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value is None or isinstance(value, Spec) or value in ([], (), {}):
        return ""
    return f"`{value if isinstance(value, str) else json.dumps(plain(value))}`"


def _choices(annotation: object) -> Iterator[str]:
    if typing.get_origin(annotation) is typing.Literal:
        yield from map(str, typing.get_args(annotation))
    else:
        for inner in typing.get_args(annotation):
            yield from _choices(inner)
