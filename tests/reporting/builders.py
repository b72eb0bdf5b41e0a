"""Results made up for reports, and ways to read a report back."""

import json
import os
import re
import shutil
import subprocess
from functools import cache
from html import unescape
from itertools import product

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.figures import Figure, Series
from panelkit.inference.estimates import estimates
from panelkit.inference.hypotheses import chi2_test
from panelkit.reporting.blocks import Table
from panelkit.reporting.content import ReportContent
from panelkit.reporting.document import build_document
from panelkit.reporting.report import build_report
from panelkit.study.report import ReportSettings
from panelkit.summaries import Diagnosis, Finding, SimulationResult

HOSTILE = [
    "R&D <5%_{x}",
    "<script>alert(1)</script>",
    r"\input{x} $a^b$ #1 ~ }",
    "=1+1",
    "[a] * β̂ ≤ σ² 中文 🎉 Łódź",
    "{{ 7*7 }} << 7*7 >> \x00\ud800",
]

needs_latex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
needs_chromium = pytest.mark.skipif(
    not shutil.which("chromium"), reason="chromium is not installed"
)


def model(terms=None, **fields):
    """`terms` gives each term's estimate and standard error."""
    terms = terms or {"x": (0.5, 0.1), "z": (-12.25, 10.0)}
    values, errors = np.array(list(terms.values())).T
    usual = {
        "method": "within",
        "title": "Fixed effects",
        "outcome": "y",
        "n_obs": 1200,
        "n_entities": 100,
        "details": {"covariance": "classical", "effects": "firm"},
    }
    return estimates(list(terms), values, np.diag(errors**2), **usual | fields)


def part(terms, title):
    return model(terms, title=title, method="", outcome="", details={}, n_obs=None, n_entities=None)


def chi2(statistic=7.0, **fields):
    words = {"title": "Hausman test", "null": "The effects are random.", "rejection": "Use fixed."}
    return chi2_test(statistic, 2, **words | fields)


@cache
def small_panel():
    """Firm a skips period 3, b is complete and c is seen once."""
    frame = pd.DataFrame(
        {
            "firm": list("aaabbbbc"),
            "year": [1, 2, 4, 1, 2, 3, 4, 2],
            "y": [1.0, 2, 3, 4, 6, np.nan, 8, 10],
            "size": [0.1, 0.1, 0.1, 0.7, 0.7, 0.7, 0.7, 0.3],
            "sector": list("uuuvvvvu"),
        }
    )
    return panelkit.Panel(frame, entity="firm", time="year", labels={"y": "Investment"})


def simulation(grid, names=("invariance",), term=None, failing=()):
    """Rates that rise with the distance of `rho` from 1. `failing` are the numbers of cells."""
    rows = []
    for number, values in enumerate(product(*grid.values())):
        cell = dict(zip(grid, values, strict=True))
        for index, name in enumerate(names):
            distance = (1 - cell["rho"]) * cell.get("periods", 5) * cell.get("n", 1000) / 2000
            rate = round(1 - 0.95 * np.exp(-distance / (1 + index)), 3)
            accuracy = {"truth": 1, "bias": 0.02, "rmse": 0.3, "coverage": 0.94} if term else {}
            rows.append(
                cell
                | {"name": name, "term": term, "replications": 1000}
                | {"failures": 7 if number in failing else 0, "mean": 1.02 + distance, "sd": 1.4}
                | {"mean_se": 0.044, "rejection_rate": rate}
                | {"rejection_rate_se": (rate * (1 - rate) / 1000) ** 0.5}
                | accuracy
            )
    return SimulationResult(rows, "effects", "An AR(1) effect.", list(grid), 0.05, 1, "rho", 1.0)


LARGE_GRID = {
    "family": ["logit", "ordered_logit", "poisson", "gaussian"],
    "n": [1000, 4000],
    "periods": [3, 5, 10],
    "rho": [1.0, 0.8, 0.6, 0.4, 0.2, 0.0],
    "phi": [0, 0.5],
    "beta": [1],
}


def family(controls=("none", "z"), samples=("all", "year > 1", "size < 1")):
    """The members of a family of variations, and their choices."""
    choices = {
        f"base.{number}": {"controls": control, "sample": sample}
        for number, (control, sample) in enumerate(product(controls, samples), 1)
    }
    models = {
        name: model(
            {"x": (0.3 - 0.1 * index, 0.06)} | ({} if own["controls"] == "none" else {"z": (1, 1)})
        )
        for index, (name, own) in enumerate(choices.items())
    }
    return {"models": models, "variations": {"base": choices}}


def content(settings=None, figures=(), **fields):
    """Without figures unless they are asked for, as drawing takes most of the time."""
    values = {"figures": list(figures)} | (settings or {})
    return ReportContent(**{"title": "A study", "settings": ReportSettings.parse(values)} | fields)


def hostile_content(**settings):
    """Awkward text in every place, and tables too wide and too long for a page."""
    text = " ".join(HOSTILE)
    terms = dict.fromkeys(HOSTILE, (5001.6, 5e-8))
    chart = Figure(text, text, text, [Series(one, HOSTILE, range(6)) for one in HOSTILE], 1, "=1+1")
    parts = {text: chi2(title=text, null=text), "equation": part(terms, text)}
    worded = {"warnings": HOSTILE, "notes": HOSTILE, "references": HOSTILE, "parts": parts}
    worded |= {"details": {"=1+1": text}, "dropped_rows": {text: 3}, "statistics": {text: 1.5}}
    models = {one: model(terms, title=one, outcome=one) for one in HOSTILE[:3]}
    models["=1+1"] = model(terms, figures=[chart], converged=False, **worded)
    wide = {f"wide{index}": model(terms) for index in range(14)}
    models |= wide | {"long": model({f"x{index}": (index, 1) for index in range(90)}, outcome="l")}
    finding = Finding(text, "test", text)
    return content(
        {"tables": {"wide": {"models": list(wide), "title": text, "notes": HOSTILE}}} | settings,
        figures=["methods", "coverage"],
        title=text,
        panel=small_panel(),
        data_source=text,
        models=models,
        tests={"test": chi2(title=text, null=text, rejection=text, **worded)},
        simulations={text: simulation({"rho": [1, 0], text: HOSTILE}, HOSTILE[:1], failing=[1])},
        diagnoses={
            "d": Diagnosis(text, text, text, [finding], text, {"a": text}, HOSTILE, {text: text})
        },
        provenance={"Data": "0123456789abcdef" * 4, "=1+1": text},
    )


def report_files(report):
    return build_report(report).files


def write_report(report, folder):
    for name, data in report_files(report).items():
        (folder / name).parent.mkdir(exist_ok=True, parents=True)
        (folder / name).write_bytes(data)


def blocks(report, kind):
    sections = build_document(report).sections
    return [one for section in sections for one in section.all_blocks() if isinstance(one, kind)]


def tables(report):
    return {table.name: table for table in blocks(report, Table)}


def texts(table):
    """The rows as lists of text, stars included."""
    return [[cell.text + cell.mark for cell in row.cells] for row in table.rows]


def row(table, label):
    return next(cells[1:] for cells in texts(table) if cells[0] == label)


def compile_latex(path):
    """The log of one pass, which must succeed."""
    command = [
        "pdflatex",
        "-no-shell-escape",
        "-interaction=batchmode",
        "-halt-on-error",
        path.name,
    ]
    finished = subprocess.run(
        command, cwd=path.parent, capture_output=True, timeout=300, check=False
    )
    log = path.with_suffix(".log").read_text(errors="replace")
    assert finished.returncode == 0, log[-2000:]
    return log


def overflows(log):
    """By how many points each line or page that sticks out visibly does so."""
    found = re.findall(r"Overfull \\[hv]box \(([\d.]+)pt|too large for page by ([\d.]+)pt", log)
    return [size for size in (float(wide or high) for wide, high in found) if size > 3]


def in_chromium(folder, script):
    """What `script` returns. It may use `phone` and `desktop`, the page at two widths."""
    frames = "".join(
        f'<iframe name="{name}" src="report.html" width="{width}" height="800"></iframe>'
        for name, width in {"phone": 375, "desktop": 1400}.items()
    )
    probe = folder / "probe.html"
    probe.write_text(
        f"<!doctype html>{frames}<pre id=out></pre>"
        f"<script>onload = () => out.textContent = JSON.stringify({script})</script>"
    )
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-sync"]
    flags += ["--disable-background-networking", "--disable-component-update"]
    flags += ["--allow-file-access-from-files", f"--user-data-dir={folder / 'profile'}"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:
        flags.append("--no-sandbox")  # Chromium does not start as root without it
    command = ["chromium", *flags, "--dump-dom", probe.as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=300, check=True).stdout
    return json.loads(unescape(re.search(r'<pre id="out">(.*?)</pre>', page)[1]))
