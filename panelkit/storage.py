"""Files that are written whole or not at all, and results on disk."""

from __future__ import annotations

import json
import os
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from panelkit.errors import DataError, PanelkitError
from panelkit.results import ModelResult, TestResult, result_from_dict

if TYPE_CHECKING:
    import pandas as pd


# A virus scanner or an indexer holds a new file for a moment; a spreadsheet holds it for good.
_PAUSES = (0.05, 0.2, 0.5)


def _insisting(change: Callable[[], object], path: Path) -> None:
    """Windows refuses to replace, move or delete a file that a program has open."""
    for pause in (*_PAUSES, None):
        try:
            change()
        except PermissionError:
            if pause is None:
                raise PanelkitError(
                    f"Cannot replace {path}. If it is open in another program, such as Excel or "
                    "a PDF viewer, close it; otherwise check that you may write there."
                ) from None
            time.sleep(pause)
        else:
            return


def move_file(source: Path, target: Path, blamed: Path | None = None) -> None:
    """A refusal names `blamed`, by default the target."""
    target.parent.mkdir(parents=True, exist_ok=True)
    _insisting(partial(source.replace, target), blamed or target)


def remove_file(path: Path) -> None:
    _insisting(partial(path.unlink, missing_ok=True), path)


@contextmanager
def whole_file(path: Path) -> Iterator[Path]:
    """Yield a scratch path that takes the place of `path` once the block has finished."""
    path.parent.mkdir(parents=True, exist_ok=True)
    scratch = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        yield scratch
        move_file(scratch, path)
    finally:
        scratch.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with whole_file(path) as scratch:
        scratch.write_text(text, encoding="utf-8", newline="\n")


def write_json(path: Path, document: Any) -> None:
    write_text(path, json.dumps(document, indent=1, ensure_ascii=False, allow_nan=False) + "\n")


def read_json(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except (OSError, ValueError) as error:
        raise DataError(f"Cannot read {path} ({error}). Run the study to make it.") from None


def write_result(path: Path, result: ModelResult | TestResult) -> None:
    """Write the JSON document and, for a model, its rows as Parquet beside it."""
    if isinstance(result, ModelResult):
        with whole_file(path.with_suffix(".parquet")) as scratch:
            result.rows.to_parquet(scratch, index=False)
    write_json(path, result.to_dict())


def read_result(path: str | os.PathLike[str]) -> ModelResult | TestResult:
    """Read a model or a test from the JSON file that the workflow wrote."""
    document = read_json(Path(path))
    if not isinstance(document, dict):
        raise DataError(f"{path} is not a panelkit result. Give a file from models/ or tests/.")
    result = result_from_dict(document)
    rows = Path(path).with_suffix(".parquet")
    if isinstance(result, ModelResult) and rows.exists():
        return replace(result, _load_rows=partial(_read_rows, rows))
    return result


def _read_rows(path: Path) -> pd.DataFrame:
    import pyarrow.parquet

    frame: pd.DataFrame = pyarrow.parquet.ParquetFile(path).read().to_pandas()
    return frame
