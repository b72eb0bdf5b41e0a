"""Every registered method runs through the real workflow, and gives its in-process result."""

import json
import shutil

import pytest

import panelkit
from panelkit.methods.registry import method_families
from tests.methods.examples import EXAMPLE_FOLDER, example
from tests.workflow.project import Project


def renamed(entry, prefix):
    """The entry with the models that it names given the prefix."""
    entry = dict(entry)
    if "model" in entry:
        entry["model"] = prefix + entry["model"]
    if "models" in entry:
        entry["models"] = [prefix + name for name in entry["models"]]
    return entry


def merged_studies(names):
    """The examples' own jobs, gathered into one study for each data set and its transforms."""
    studies = {}
    for name in names:
        case = example(name)
        data = {key: case.values.get(key) for key in ("data", "transforms")}
        study = studies.setdefault(json.dumps(data), {**data, "models": {}, "tests": {}})
        for entry in [*(case.study.models[model] for model in case.entry.models), case.entry]:
            section = study[f"{entry.job.method.kind}s"]
            section[f"{name}.{entry.job.name}"] = renamed(entry.written, f"{name}.")
    return list(studies.values())


def test_every_method_runs_through_the_workflow(tmp_path):
    project = Project(tmp_path)
    studies = {f"study{index}": one for index, one in enumerate(merged_studies(method_families()))}
    for title, study in studies.items():
        (tmp_path / f"{title}.yaml").write_text(json.dumps(study))
    for name in method_families():
        for file in example(name).entry.files:
            shutil.copy(file, tmp_path / file.relative_to(EXAMPLE_FOLDER))
    # Another test renders every method, so the reports are left out here.
    words = [f"{title}.yaml" for title in studies]
    project.command("run", *words, "--cores", "2", "--omit-from", "report")
    for name in method_families():
        case = example(name)
        (path,) = tmp_path.glob(
            f"results/*/{case.entry.job.method.kind}s/{name}.{case.entry.job.name}.json"
        )
        stored, expected = panelkit.read_result(path), case.result
        for key in ("estimate", "std_error", "statistic", "p_value", "n_obs"):
            wanted = getattr(expected, key, None)
            assert getattr(stored, key, None) == pytest.approx(wanted, nan_ok=True), name
        assert stored.warnings == expected.warnings, name
