"""The files that a report writes, as LaTeX, a browser and a spreadsheet read them."""

import csv
import io
import re
import shutil
import subprocess
from html import unescape

import pytest

from panelkit.errors import PanelkitError
from panelkit.figures import Figure, Series
from panelkit.reporting.blocks import Picture
from panelkit.reporting.escaping import escape_latex
from panelkit.reporting.templates import with_script_macro
from tests.reporting.builders import (
    HOSTILE,
    blocks,
    chi2,
    compile_latex,
    content,
    hostile_content,
    in_chromium,
    model,
    needs_chromium,
    needs_latex,
    overflows,
    part,
    report_files,
    simulation,
    small_panel,
    write_report,
)

needs_pdftotext = pytest.mark.skipif(
    not shutil.which("pdftotext"), reason="poppler is not installed"
)


@pytest.fixture(scope="module")
def hostile(tmp_path_factory):
    folder = tmp_path_factory.mktemp("hostile")
    write_report(hostile_content(), folder)
    return folder


def document(folder, body, preamble=""):
    path = folder / "paper.tex"
    path.write_text(rf"\documentclass{{article}}{preamble}\begin{{document}}{body}\end{{document}}")
    return path


def pdf_text(path):
    command = ["pdftotext", "-layout", path.with_suffix(".pdf"), "-"]
    return subprocess.run(command, capture_output=True, text=True, check=True).stdout


def files_in(folder):
    paths = [path for path in folder.rglob("*") if path.is_file()]
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


@needs_latex
@needs_pdftotext
def test_awkward_text_stays_text_in_latex_and_everything_fits(hostile):
    assert not overflows(compile_latex(hostile / "report.tex"))
    text = pdf_text(hostile / "report.tex")
    for expected in (r"\input{x} $a^b$ #1", "R&D <5%_{x}", "<script>", "[U+4E2D]", "wide13", "x89"):
        assert expected in text


@needs_latex
def test_each_table_goes_into_a_bare_paper(hostile):
    inputs = "".join(
        rf"\input{{tables/{path.name}}}\clearpage" for path in hostile.glob("tables/*")
    )
    path = document(hostile, inputs, r"\usepackage{booktabs,graphicx,longtable}\input{macros}")
    assert not overflows(compile_latex(path))


@needs_latex
def test_every_character_compiles(tmp_path):
    codes = [
        *range(0x3100),
        *range(0xFB00, 0xFB07),
        *range(0xFE00, 0xFFFF),
        *range(0x1D400, 0x1D800),
    ]
    lines = "\n\n".join(escape_latex(f"{chr(code)} {chr(code)}\u0302") for code in codes)
    preamble = r"\usepackage[T1]{fontenc}\usepackage{lmodern}"
    log = compile_latex(document(tmp_path, with_script_macro(lines), preamble))
    assert "Missing character" not in log


@pytest.mark.parametrize(
    ("text", "written"),
    [
        ("χ²(2) ≤ β̂₁", r"$\chi$$^{2}$(2) $\leq$ $\hat{\beta}$$_{1}$"),
        ("Šidák", r"{\v{S}}id{\'a}k"),
        ("a--b 'c'", "a-{}-b `c'"),
        ("[1] א", r"{}[1] {\scriptsize[U+05D0]}\allowbreak{}"),
    ],
)
def test_latex_wording(text, written):
    assert escape_latex(text) == written


def test_awkward_text_stays_text_in_html(hostile):
    page = (hostile / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert all(text in unescape(page) for text in HOSTILE[:5])
    assert not re.search(r'(src|href)="(?!#|data:)|url\((?!#)|@import', page)


@needs_chromium
def test_the_page_fits_a_phone_and_loads_nothing(hostile):
    script = """[phone, desktop].map(({document, performance, innerWidth}) => {
        const ids = [...document.querySelectorAll("[id]")].map(one => one.id);
        const links = [...document.querySelectorAll("a")].map(one => one.hash.slice(1));
        return {
            excess: Math.max(document.documentElement.scrollWidth - innerWidth, 0),
            requests: performance.getEntriesByType("resource").length,
            scripts: document.scripts.length,
            figures: document.querySelectorAll("figure svg").length,
            repeated: ids.length - new Set(ids).size,
            broken: links.filter(link => !ids.includes(link)).length,
        };
    })"""
    sound = {"excess": 0, "requests": 0, "scripts": 0, "figures": 2, "repeated": 0, "broken": 0}
    assert in_chromium(hostile, script) == [sound, sound]


def test_the_csv_has_every_estimate_in_full_and_no_formula():
    fitted = model({"=1+1": (-1 / 3, 0.1)}, parts={"long_run": part({"x": (2, float("nan"))}, "")})
    test = chi2(parts={"full": part({"x": (3, 1)}, "")})
    text = report_files(content(models={"@fe": fitted}, tests={"h": test}))[
        "estimates.csv"
    ].decode()
    own, of_part, of_test = csv.DictReader(io.StringIO(text))
    assert (own["model"], own["term"], float(own["estimate"])) == ("'@fe", "'=1+1", -1 / 3)
    assert float(own["upper"]) == pytest.approx(-1 / 3 + 0.1959964)
    assert (of_part["part"], of_part["std_error"]) == ("long_run", "")
    assert (of_test["model"], of_test["part"], of_test["estimate"]) == ("h", "full", "3.0")


@needs_latex
@needs_pdftotext
def test_macros_quote_numbers_and_refuse_unknown_names(tmp_path):
    fitted = model({"lag(x_1, 1)": (0.5, 0.1), "I(x^2)": (2, 1)}, parts={"hansen": chi2()})
    power = simulation({"n": [100, 2000], "rho": [0.0, 1.0]})
    write_report(content(models={"my_fe": fitted}, simulations={"mc": power}), tmp_path)
    body = (
        r"\section{\pkEstimate{my_fe}{lag(x_1, 1)}} $\pkError{my_fe}{I(x^2)}$ "
        r"\pkLower{my_fe}{I(x^2)} \pkValue{my_fe}{n_obs} \pkValue{my_fe/hansen}{p_value} "
        r"\pkValue{mc/invariance}{rejection_rate[n=100,rho=0]}"
    )
    compile_latex(document(tmp_path, body, r"\input{macros}"))
    expected = ["0.500", "1.000", "0.040", "1,200", "0.030", "0.260"]
    assert pdf_text(tmp_path / "paper.tex").split()[1:7] == expected
    with pytest.raises(AssertionError, match="No Estimate for my_fe, z"):
        compile_latex(document(tmp_path, r"\pkEstimate{my_fe}{z}", r"\input{macros}"))


@needs_latex
def test_the_same_inputs_give_the_same_bytes(tmp_path):
    settings = {"pdf": True, "paper": "letter"}
    report = content(
        settings, ["coverage", "coefficients"], panel=small_panel(), models={"a": model()}
    )
    for name in ("one", "other"):
        write_report(report, tmp_path / name)
    files = files_in(tmp_path / "one")
    assert files == files_in(tmp_path / "other")
    assert sorted(files) == [
        "estimates.csv",
        "figures/coverage.pdf",
        "figures/models-y.pdf",
        "macros.tex",
        "references.bib",
        "report.html",
        "report.pdf",
        "report.tex",
        "tables/models-y.tex",
        "tables/variables.tex",
    ]
    assert not any(b"CreationDate" in data for data in files.values())


def test_without_pdflatex_the_error_is_clear(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(PanelkitError, match="pdflatex is not installed"):
        report_files(content({"pdf": True}))


@needs_latex
def test_a_template_cannot_put_other_files_in_the_pdf(tmp_path):
    (tmp_path / "private.tex").write_text("private")
    document(tmp_path, rf"\input{{{tmp_path}/private.tex}}").rename(tmp_path / "report.tex.j2")
    with pytest.raises(PanelkitError, match=r"could not compile.*private"):
        report_files(content({"pdf": True, "templates": str(tmp_path)}))


def test_every_style_of_series_is_drawn():
    nan = float("nan")
    numeric = [
        Series("band", [1, 2, 3], [1, nan, 3], [0, 1, 2], [2, 3, nan]),
        Series("steps", [1, 2], [1, 2], [0, 1], [2, 3], style="step"),
        Series("$cost$", [], [1, 2, 2, nan], style="histogram"),
        Series("empty", [], []),
    ]
    labelled = [Series(name, ["u", "v"], [1, 2], [0, 1], [2, 3], "points") for name in "ab"]
    figures = [Figure("A", "x", "y", numeric, 0, 2), Figure("B", "", "", labelled, vertical="v")]
    one, other = blocks(content(figures=["methods"], models={"a": model(figures=figures)}), Picture)
    assert all(f">{series.label}</text>" in one.svg for series in numeric)
    assert ">v</text>" in other.svg
