"""`check`, `describe` and `diagnose`: look at a study or a data file, and write nothing."""

from pathlib import Path

from panelkit.api import evaluate_study
from panelkit.cli.layouts import guess_layout
from panelkit.cli.starter import guessed_study, yaml_scalar
from panelkit.errors import SpecError, counted
from panelkit.reporting.printing import diagnosis_text
from panelkit.reporting.structure import describe_text
from panelkit.runner.portability import name_warnings
from panelkit.study.document import Document, read_document
from panelkit.study.study import Study


def _is_study(file: Path) -> bool:
    return file.suffix.lower() in (".yaml", ".yml")


def check_study(path: Path) -> str:
    study = Study(read_document(path))
    sections = (("model", study.models), ("test", study.tests), ("simulation", study.simulations))
    counts = [counted(len(entries), kind) for kind, entries in sections if entries]
    lines = [f"{path} is valid: {', '.join(counts) or 'no models or tests yet'}."]
    for name, panel in study.panels().items():
        lines += [f"  {name}: {panel!r}." if name else f"  {panel!r}."]
        lines += [f"  {'  ' * bool(name)}{note}" for note in panel.notes]
    warnings = (*study.document.notes, *name_warnings(study, path))
    lines += [f"  Warning: {warning}" for warning in warnings]
    return "\n".join(lines)


def describe_file(file: Path, entity: str | None, time: str | None) -> str:
    study = Study(_data_only(file, entity, time, "datasets"))
    panels = study.panels().items()
    return "\n\n".join(
        f"Data set {name}\n" * bool(name) + describe_text(one) for name, one in panels
    )


def _data_only(file: Path, entity: str | None, time: str | None, section: str) -> Document:
    """A study's data, transforms and that `section`, or the study that a data file suggests."""
    if not _is_study(file):
        return guessed_study(file, guess_layout(file, entity, time))
    if entity or time:
        raise SpecError("A study names its own entity and time. Leave out --entity and --time.")
    document = read_document(file)
    if not isinstance(document.values, dict):
        return document
    kept = {key: document.values.get(key) for key in ("data", "transforms", section)}
    return Document(kept, document.path, document.lines)


def diagnose_file(
    file: Path, formula: str | None, entity: str | None, time: str | None, **settings: str | None
) -> str:
    document = _data_only(file, entity, time, "diagnose")
    if isinstance(document.values, dict) and (spec := formula or document.values.get("diagnose")):
        written = spec if isinstance(spec, dict) else {"formula": spec}
        given = {key: value for key, value in settings.items() if value}
        document.values["diagnose"] = written | given if given else spec
    diagnosis = evaluate_study(Study(document)).diagnosis
    if diagnosis is None:
        raise SpecError(f"Give a formula, as in: panelkit diagnose {file} 'y ~ x1 + x2'")
    return diagnosis_text(diagnosis, yaml_scalar)
