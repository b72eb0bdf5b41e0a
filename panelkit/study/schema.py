"""The JSON Schema of a study, assembled from the registry."""

from typing import Any

from panelkit.data.source import DataSource
from panelkit.guidance.checks import DiagnoseSpec
from panelkit.methods.calibrate import Calibrate
from panelkit.methods.registry import get_method, method_families
from panelkit.simulation.designs import DESIGNS
from panelkit.simulation.experiment import SimulationSpec
from panelkit.spec import Spec
from panelkit.study.report import ReportSettings
from panelkit.study.study import Outline
from panelkit.study.vary import Vary
from panelkit.transforms.pipeline import TRANSFORMS

Schema = dict[str, Any]


def study_schema() -> Schema:
    definitions: Schema = {}

    def schema_of(spec: type[Spec], scope: str) -> Schema:
        """Definitions are kept apart by `scope`, since nested classes may share a name."""
        schema = spec.model_json_schema(ref_template=f"#/$defs/{scope}.{{model}}")
        definitions.update({f"{scope}.{key}": one for key, one in schema.pop("$defs", {}).items()})
        return schema

    definitions["vary"] = schema_of(Vary, "vary")
    draws = [{"type": "integer", "minimum": 1}, {"type": "boolean"}]
    definitions["calibrate"] = {"anyOf": [*draws, schema_of(Calibrate, "calibrate")]}
    by_kind: dict[str, Schema] = {"model": {}, "test": {}}
    for method in map(get_method, method_families()):
        options = schema_of(method.options, method.name)
        options["properties"]["method"] = {"description": method.title}
        options["properties"].get("vcov", {}).pop("default", None)
        options["properties"]["data"] = {"type": "string", "description": "One of `datasets`."}
        if not method.calibration_refusal:
            options["properties"]["calibrate"] = {"$ref": "#/$defs/calibrate"}
            options["properties"].setdefault("seed", {"type": "integer", "minimum": 0})
        if method.kind == "model":
            options["properties"]["vary"] = {"$ref": "#/$defs/vary"}
        by_kind[method.kind][method.name] = options
    definitions |= {kind: _chosen_by("method", choices) for kind, choices in by_kind.items()}
    sections = {f"{kind}s": _named({"$ref": f"#/$defs/{kind}"}) for kind in by_kind}
    simulation = schema_of(SimulationSpec, "simulation")
    simulation["properties"] |= sections
    simulation["properties"]["design"]["enum"] = list(DESIGNS)
    transforms = {name: schema_of(step, name) for name, step in TRANSFORMS.items()}
    study = schema_of(Outline, "study")
    definitions["transforms"] = {"type": "array", "items": _chosen_by("op", transforms)}
    dataset = schema_of(DataSource, "dataset")
    dataset["properties"]["transforms"] = {"$ref": "#/$defs/transforms"}
    study["properties"] |= sections | {
        "transforms": {"$ref": "#/$defs/transforms"},
        "datasets": _named(dataset),
        "simulations": _named(simulation),
        "diagnose": {"anyOf": [{"type": "string"}, schema_of(DiagnoseSpec, "diagnose")]},
        "report": schema_of(ReportSettings, "report"),
    }
    heading = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "panelkit study"}
    return {**study, **heading, "$defs": definitions}


def _named(entry: Schema) -> Schema:
    return {"type": "object", "additionalProperties": entry}


def _chosen_by(key: str, choices: dict[str, Schema]) -> Schema:
    """With if and then, an editor complains only about the options of the chosen one."""
    return {
        "type": "object",
        "required": [key],
        "properties": {key: {"enum": list(choices)}},
        "allOf": [
            {"if": {"required": [key], "properties": {key: {"const": name}}}, "then": schema}
            for name, schema in choices.items()
        ],
    }
