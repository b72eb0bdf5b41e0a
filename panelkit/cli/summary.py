"""What a run ends with: each test's verdict, the warnings, and where the report is."""

from collections.abc import Iterator, Mapping
from typing import Any

from panelkit.errors import counted, listing
from panelkit.reporting.verdicts import verdict
from panelkit.results import TestResult
from panelkit.runner.folder import PAGE, SECTIONS
from panelkit.runner.plan import REPORT
from panelkit.runner.receipts import receipt_for
from panelkit.runner.study_run import StudyRun
from panelkit.storage import read_json

_MOST_WARNINGS = 40


def summary_lines(study: StudyRun) -> Iterator[str]:
    """Nothing, unless this run wrote the study's report or found it current."""
    plan, folder = study.plan, study.folder
    receipt = receipt_for(plan.jobs[REPORT], folder)
    if receipt is None or receipt.failure:
        return
    jobs = {section: plan.names(section) for section in SECTIONS}
    counts = [counted(len(names), section[:-1]) for section, names in jobs.items() if names]
    yield f"{study.name}: {', '.join(counts) or 'the data alone'}"
    every_job = [job for names in jobs.values() for job in names]
    made = [job for job in every_job if f"{job}.json" in receipt.inputs]
    documents = {job: read_json(folder.result(job)) for job in made}
    level = float(plan.jobs[REPORT].ticket["report"].get("level") or 0.05)
    for job in jobs["tests"]:
        if "statistic" in documents.get(job, ()) and not plan.jobs[job].ticket.get("optional"):
            test = TestResult.from_dict(documents[job])
            yield f"  {test.name}: {verdict(test, level)}"
    if folder.diagnosis.name in receipt.outputs:
        yield f"  diagnose: {read_json(folder.diagnosis)['recommendation']}"
    yield from (f"  {line}" for line in _warning_lines(documents))
    yield from (f"  Warning: {warning}" for warning in (*plan.warnings, *receipt.warnings))
    yield f"  {'Report' if made == every_job else 'Incomplete report'}: {study.shown / PAGE}"


def _warning_lines(documents: Mapping[str, Any]) -> Iterator[str]:
    """Results with the same warning share a line."""
    about: dict[str, dict[str, None]] = {}
    for job, document in documents.items():
        for warning in _warnings(document):
            about.setdefault(warning, {})[job.partition("/")[2]] = None
    for warning, names in list(about.items())[:_MOST_WARNINGS]:
        yield f"Warning ({listing(names, 4)}): {warning}"
    if len(about) > _MOST_WARNINGS:
        yield f"The report has {counted(len(about) - _MOST_WARNINGS, 'more warning')}."


def _warnings(document: Mapping[str, Any]) -> Iterator[str]:
    yield from document.get("warnings") or ()
    for part in (document.get("parts") or {}).values():
        yield from _warnings(part)
