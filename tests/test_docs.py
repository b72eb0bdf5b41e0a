"""The manual's examples run, its links lead somewhere, and its generated pages are current."""

import re
import runpy
import shlex
import shutil
import subprocess

import pytest

import panelkit
from panelkit.methods.registry import method_families
from panelkit.study.document import parse_document
from tests.support import OPEN_DATA
from tests.workflow.project import CHECKOUT, COMMAND

DOCS = CHECKOUT / "docs"
# The examples under docs/methods are those of the registry, which other tests run.
WRITTEN = [CHECKOUT / "README.md", CHECKOUT / "CONTRIBUTING.md", *sorted(DOCS.glob("*.md"))]
every_page = pytest.mark.parametrize("page", WRITTEN, ids=lambda page: page.name)


def blocks(page):
    return re.findall(r"^```(\w*)\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.fixture(scope="module")
def pages():
    return runpy.run_path(str(DOCS / "generate.py"))["pages"]()


def test_generated_pages_are_current(pages):
    assert set((DOCS / "methods").glob("*.md")) <= set(pages)
    stale = [path.name for path, text in pages.items() if path.read_text(encoding="utf-8") != text]
    assert stale == [], "run `make docs`"


@every_page
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#\s]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


@every_page
def test_anchors_lead_to_headings(page, pages):
    def text_of(path):
        return pages.get(path) or path.read_text(encoding="utf-8")

    for name, anchor in re.findall(r"\]\((?!https?:)([^)#\s]*)#([^)\s]+)\)", text_of(page)):
        text = text_of((page.parent / name).resolve() if name else page)
        headings = re.findall(r"^#+ (.*)", text.lower(), re.M)
        assert anchor in [re.sub(r"[^\w -]", "", one).replace(" ", "-") for one in headings], name


@every_page
def test_whole_studies_and_python_examples_run(page, monkeypatch):
    monkeypatch.chdir(OPEN_DATA)
    for language, text in blocks(page):
        if language == "python":
            exec(text, {"__name__": "panelkit.methods.example"})
        elif language == "yaml":
            study = parse_document(text).values
            runs = isinstance(study, dict) and {"models", "tests", "diagnose"} & set(study)
            if "simulations" in study or (runs and "dataset" in study.get("data", {})):
                results = panelkit.evaluate(study)
                assert results.models or results.tests or results.simulations


def test_the_guide_names_real_methods():
    named = set(re.findall(r"`(\w+_\w+)`", (DOCS / "choosing.md").read_text(encoding="utf-8")))
    options = {"time_dummies", "outcome_kind", "wild_bootstrap", "driscoll_kraay"}
    assert named - options <= set(method_families())


def test_the_tutorial_can_be_followed(tmp_path):
    shutil.copy(OPEN_DATA / "wagepan.csv", tmp_path)
    said = ""
    for language, text in blocks(DOCS / "tutorial.md"):
        if language == "yaml":
            (tmp_path / "wages.yaml").write_text(text, encoding="utf-8")
        for line in text.splitlines() if language == "sh" else ():
            words = [*COMMAND, *shlex.split(line)[1:]]
            said += subprocess.run(
                words, cwd=tmp_path, check=True, capture_output=True
            ).stdout.decode()
    assert "Use fixed effects and period dummies, with errors clustered" in said
    assert (tmp_path / "results/wages/tables/premium.tex").exists()
    models = tmp_path / "results/wages/models"
    premiums = [panelkit.read_result(models / f"{name}.json") for name in ("pooled", "fixed")]
    assert [round(one.estimate["union"], 2) for one in premiums] == [0.18, 0.08]
