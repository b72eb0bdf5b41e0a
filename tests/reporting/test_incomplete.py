"""A report of a study in which something failed."""

from panelkit.reporting.content import Failure
from panelkit.reporting.report import build_report
from tests.reporting.builders import chi2, content, family, model


def test_it_says_so_first_and_leaves_out_what_needed_the_failed_model():
    tables = {"both": {"models": ["good", "bad"], "keep": ["w"]}, "alone": {"models": ["good"]}}
    failures = {"bad": Failure("models", "No row is left.", "y ~ w")}
    report = content({"tables": tables, "drop": ["w"]}, models={"good": model()}, failures=failures)
    files = {name: data.decode() for name, data in build_report(report).files.items()}
    assert [name for name in files if name.startswith("tables/")] == ["tables/alone.tex"]
    assert "{good}" in files["macros.tex"]
    assert "{bad}" not in files["macros.tex"]
    for name, title in (("report.html", "<h1>"), ("report.tex", r"\LARGE")):
        text = files[name]
        assert text.index("is incomplete") < text.index("No row is left.") < text.index(title)


def test_a_default_table_that_lost_a_column_does_not_keep_its_name():
    varied = family()
    del varied["models"]["base.2"]
    failures = {
        "bad": Failure("models", "", "y ~ w"),
        "base.2": Failure("models", "", "v ~ x"),
        "after_bad": Failure("tests", ""),
    }
    varied["models"] |= {"a": model(), "b": model(outcome="v")}
    files = build_report(content(**varied, tests={"h": chi2()}, failures=failures)).files
    assert sorted(name for name in files if name.startswith("tables/")) == [
        "tables/models-v.tex",
        "tables/models-y-incomplete.tex",
        "tables/tests-incomplete.tex",
    ]
