import pytest

from panelkit.errors import SpecError
from panelkit.reporting.document import build_document
from panelkit.spec import Context
from panelkit.study.report import ReportSettings
from tests.reporting.builders import content, model, report_files


def test_an_unknown_model_gets_the_nearest_name():
    values = {"tables": {"main": {"models": ["fixed", "randon"]}}}
    with pytest.raises(SpecError, match=r"tables\.main\.models: .*Did you mean 'random'"):
        ReportSettings.parse(values).check_names(["fixed", "random"], [], {})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{table mian}}", "text: Unknown table 'mian'. Did you mean 'main'"),
        ("See {{figure pahts}}.", "Unknown figure 'pahts'. Did you mean 'paths'"),
        ("{{table paths}}", "Unknown table 'paths'"),
    ],
)
def test_a_mistyped_exhibit_is_refused_before_the_run(text, message):
    values = {"tables": {"main": {"models": ["a"]}}, "plots": {"paths": {"results": "a"}}}
    with pytest.raises(SpecError, match=message):
        ReportSettings.parse({**values, "text": text}).check_exhibits(["a"])


def test_every_default_exhibit_may_be_quoted():
    made = build_document(content(models={"a": model(), "b": model()})).exhibits
    text = " ".join("{{" + anchor.replace(":", " ") + "}}" for anchor in made)
    assert made
    ReportSettings.parse({"text": text}).check_exhibits(["a", "b"])


@pytest.mark.parametrize(
    "name", ["../out", "/tmp/out", "a/b", "a\\b", ".hidden", "", "a\n", "MAIN"]
)
def test_a_table_name_cannot_leave_the_folder_or_replace_another(name):
    with pytest.raises(SpecError, match="name"):
        ReportSettings.parse({"tables": {"main": {"models": ["a"]}, name: {"models": ["a"]}}})


@pytest.mark.parametrize("values", [{"digits": -1}, {"stars": [5]}, {"level": 1}, {"star": True}])
def test_bad_values_are_refused(values):
    with pytest.raises(SpecError, match=next(iter(values))):
        ReportSettings.parse(values)


def with_templates(folder, **templates):
    for name, text in templates.items():
        (folder / name.replace("_", ".")).write_text(text)
    return content({"templates": str(folder)}, title="R&D", models={"fe": model()})


def test_templates_are_inputs_of_the_report(tmp_path):
    (tmp_path / "style.css").write_text("h1 { color: teal }")
    context = Context(tmp_path.parent)
    ReportSettings.parse({"templates": tmp_path.name}, context)
    assert context.files == [tmp_path / "style.css"]


def test_templates_replace_or_extend_ours_and_escape_what_they_print(tmp_path):
    extension = (
        '{% extends "panelkit/report.html.j2" %}{% block footer %}By {{ title }}{% endblock %}'
    )
    files = report_files(
        with_templates(
            tmp_path,
            report_html_j2=extension,
            style_css="h1 { color: teal }",
            table_tex_j2="<< table.title >> & << 'a_b' >>",
        )
    )
    for expected in (b"By R&amp;D", b"color: teal", b"<table"):
        assert expected in files["report.html"]
    assert files["tables/models-y.tex"] == rb"Estimates for y & a\_b"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("{{ title.__class__.__mro__ }}", "unsafe"),
        ("{{ tables.clear() }}", "unsafe"),
        ('{% include "../outside.txt" %}', "outside.txt"),
        ("{{ titel }}", "'titel' is undefined"),
        ("\n{% if %}", "report.html.j2, line 2"),
    ],
)
def test_a_bad_template_is_named(tmp_path, text, message):
    with pytest.raises(SpecError, match=message):
        report_files(with_templates(tmp_path, report_html_j2=text))


def test_a_folder_of_templates_is_checked(tmp_path):
    folder = tmp_path / "templates"
    with pytest.raises(SpecError, match="There is no folder"):
        with_templates(folder)
    folder.mkdir()
    with pytest.raises(SpecError, match="holds no template"):
        with_templates(folder)
    (tmp_path / "private.txt").write_text("private")
    (folder / "style.css").symlink_to(tmp_path / "private.txt")
    with pytest.raises(SpecError, match="is a link"):
        with_templates(folder)
    with pytest.raises(SpecError, match=r"Did you mean 'table\.tex\.j2'"):
        with_templates(folder, tables_tex_j2="")
