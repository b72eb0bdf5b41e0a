"""Imports point one way."""

import ast
from pathlib import Path

import pytest

import panelkit

PACKAGE = Path(panelkit.__file__).parent
# From the bottom up. A module may import from its own layer and those before it.
LAYERS = [
    *("version", "errors", "names", "plain", "figures", "results", "summaries", "storage"),
    *("other_keys", "spec"),
    *(
        "numerics",
        "data",
        "sample",
        "transforms",
        "inference",
        "estimators",
        "responses",
        "methods",
    ),
    *("postestimation", "simulation", "guidance", "study"),
    *("reporting", "api", "runner", "steps", "cli", "__main__", "__init__"),
]
MODULES = [path.relative_to(PACKAGE) for path in sorted(PACKAGE.rglob("*.py"))]


def imports(module):
    for node in ast.walk(ast.parse((PACKAGE / module).read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            names = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            names = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (name.split(".")[1:] for name in names if name.startswith("panelkit."))


def crossings(allowed):
    return [
        f"{module} imports {'.'.join(target)}"
        for module in MODULES
        for target in imports(module)
        if not allowed(module.with_suffix("").parts, target)
    ]


def test_imports_point_down():
    assert crossings(lambda own, target: LAYERS.index(target[0]) <= LAYERS.index(own[0])) == []


def test_reporting_knows_results_and_not_methods():
    assert crossings(lambda own, target: (own[0], target[0]) != ("reporting", "methods")) == []


def test_a_familys_helpers_are_its_own():
    def allowed(own, target):
        is_helper = target[0] == "methods" and len(target) > 2 and target[2].startswith("_")
        return not is_helper or list(own[:2]) == target[:2]

    assert crossings(allowed) == []


@pytest.mark.parametrize("name", panelkit.__all__)
def test_public_names_exist(name):
    assert getattr(panelkit, name)
