"""Which files in a study's folder panelkit wrote, and for which study. Only those may go."""

from __future__ import annotations

import json
import os
import re
from collections.abc import Collection, Iterable, Iterator, Mapping
from itertools import count
from pathlib import Path
from typing import Any

from panelkit.errors import PanelkitError, listing
from panelkit.runner.fingerprints import file_hash
from panelkit.runner.folder import (
    DIAGNOSIS,
    PAGE,
    PROVENANCE,
    REPORT_FILES,
    SECTIONS,
    StudyFolder,
    is_public,
    stays_inside,
)
from panelkit.runner.plan import RULES, Plan, PlannedJob
from panelkit.runner.receipts import Receipt
from panelkit.storage import move_file, remove_file, write_json

# By path within the study's folder, the hash that a file was written with, where that is known.
Owned = dict[str, str | None]
_LOG_HEADING = re.compile(rf"({'|'.join(RULES)}): [^/\n]+/".encode())
# The page goes first, since it stands for a finished run, and the lists of files last.
_ORDER_OF_REMOVAL = {PAGE: -1, "report.tex": 1, PROVENANCE: 2}


def _document(path: Path) -> dict[str, Any]:
    try:
        document = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return {}
    return document if isinstance(document, dict) else {}


def recorded_provenance(folder: StudyFolder) -> dict[str, Any]:
    """Empty unless panelkit wrote it."""
    record = _document(folder.provenance)
    shapes = {"versions": dict, "files": list}
    sound = all(isinstance(record.get(key), kind) for key, kind in shapes.items())
    return record if sound and "panelkit" in record["versions"] else {}


def listed_files(folder: StudyFolder) -> Owned:
    """What the results themselves say that a run wrote. `.work` is often not passed on."""
    record = recorded_provenance(folder)
    if isinstance(listed := record.get("outputs"), dict):
        return {name: listed.get(name) for name in (*filter(stays_inside, listed), PROVENANCE)}
    if record or (folder.work / "tickets").is_dir():
        return dict.fromkeys(_first_release_files(folder, reported=bool(record)))
    return {}


def _first_release_files(folder: StudyFolder, *, reported: bool) -> Iterator[str]:
    """Version 0.1 kept no list, so its files are known by their content and by the report's."""
    yield "data/panel.parquet"
    for section, beside in zip(SECTIONS, (".parquet", None, ".csv"), strict=True):
        for path in (folder.path / section).glob("*.json"):
            result = _document(path)
            named = result.get("name") == path.stem or {"skipped", "rows"} & result.keys()
            if named and result.get("format") == 1:
                yield from (f"{section}/{path.stem}{end}" for end in (".json", beside) if end)
    if not reported:
        return
    yield from REPORT_FILES
    if "recommendation" in _document(folder.diagnosis):
        yield DIAGNOSIS
    source = _start(folder.path / "report.tex", -1).decode(errors="replace")
    yield from (f"tables/{name}.tex" for name in re.findall(r"\\label\{tab:([\w.-]+)\}", source))
    yield from (f"figures/{name}.pdf" for name in re.findall(r"\\label\{fig:([\w.-]+)\}", source))
    if b"(D:19700101000000" in _start(folder.path / "report.pdf", -1):  # unlike the user's own
        yield "report.pdf"


def _start(path: Path, size: int) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(size)
    except OSError:
        return b""


def owned_files(folder: StudyFolder, receipts: Mapping[str, Receipt]) -> Owned:
    written = (pair for receipt in receipts.values() for pair in receipt.outputs.items())
    return listed_files(folder) | dict(written)


def log_heading(job: PlannedJob, folder: StudyFolder) -> str:
    return f"{job.rule}: {folder.path.name}/{job.name}\n"


def is_our_log(path: Path) -> bool:
    """By its first line, which a kill may have prevented."""
    start = _start(path, 400)
    return path.is_file() and not path.is_symlink() and bool(not start or _LOG_HEADING.match(start))


def check_study(plan: Plan, folder: StudyFolder, owned: Collection[str], shown: Path) -> None:
    """Refuse a folder that holds the results of another study with the same file name."""
    if not owned:
        return
    study, recorded = Path(plan.study), _document(folder.origin).get("study")
    is_exact = isinstance(recorded, str) and folder.receipts.is_dir()
    places = [folder.path / recorded] if isinstance(recorded, str) else []
    if not is_exact:
        places.append(folder.path.parent.parent / study.name)
    found = [place for place in places if os.path.isfile(place)]  # noqa: PTH113 - never raises
    if any(map(study.samefile, found)):
        return
    text = {"name": study.name, "sha256": plan.sources[plan.study]}
    same_text = text in recorded_provenance(folder).get("files", [])
    results = [job for section in SECTIONS for job in plan.names(section)]
    was_moved = not found and any(f"{job}.json" in owned for job in results)
    if was_moved or (same_text and not (found and is_exact)):
        return
    other = os.path.realpath(found[0]) if found else f"also named {study.name}"
    raise PanelkitError(
        f"{shown} holds the results of another study ({other}). Rename one of the studies, use "
        "another --out, or delete that folder."
    )


def record_study(plan: Plan, folder: StudyFolder) -> None:
    """By a relative path, so that a project can be moved or copied whole."""
    study = os.path.realpath(plan.study)
    try:
        place = Path(os.path.relpath(study, os.path.realpath(folder.path))).as_posix()
    except ValueError:  # they are on different drives
        place = study
    if _document(folder.origin) != {"study": place}:
        write_json(folder.origin, {"study": place})


def refuse_foreign(
    names: Iterable[str], folder: StudyFolder, owned: Collection[str], shown: Path
) -> None:
    """Raise if writing these files would harm anything that is not `owned`."""
    folded = {name.casefold(): name for name in owned}

    def is_ours(name: str, path: Path) -> bool:
        if name.startswith("logs/"):
            return is_our_log(path)
        # Where case is ignored, the file of a model `FE` answers to the name `fe`.
        twin = folder.path / (name if name in owned else folded.get(name.casefold(), "."))
        return path.is_file() and twin.exists() and path.samefile(twin)

    foreign: dict[str, None] = {}
    for name in filter(is_public, names):
        path, parent = folder.path / name, Path(name).parent
        if os.path.lexists(folder.path / parent) and not (folder.path / parent).is_dir():
            foreign[parent.as_posix()] = None
        elif os.path.lexists(path) and not is_ours(name, path):
            foreign[name] = None
    if foreign:
        them = "it" if len(foreign) == 1 else "them"
        raise PanelkitError(
            f"panelkit did not write {listing(shown / name for name in foreign)}, and will not "
            f"replace {them}. Move {them} away, or use another --out."
        )


def discard(files: Mapping[str, str | None], folder: StudyFolder) -> dict[str, str]:
    """Remove files of ours. One that was edited is moved aside; the result says where to."""
    kept = {}
    for name in sorted(files, key=lambda name: _ORDER_OF_REMOVAL.get(name, 0)):
        path = folder.path / name
        if not path.is_file():
            continue
        if is_public(name) and files[name] and file_hash(path) != files[name]:
            places = (folder.replaced / str(number) / name for number in count(1))
            place = next(place for place in places if not place.exists())
            move_file(path, place, blamed=path)
            kept[name] = place.relative_to(folder.path).as_posix()
        else:
            remove_file(path)
    return kept
