"""Each step and group function beside plain pandas, and a model's job beside idle columns.

    python -m benchmarks.preparation [ROWS ROWS] [NAME ... | idle] (default: 1000000 10000000)

A step ends with a checked and sorted panel, so pandas also sorts by the keys and checks them. A
group function starts from a panel, and pandas from its frame. Times are CPU seconds, the least of
a few runs; memory is the peak that a run allocates.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import panelkit
from panelkit.data.store import save_panel
from panelkit.steps import Task, run_entry

SIZES = (1_000_000, 10_000_000)
HEADER = "step | seconds | of pandas | ten times the rows | of pandas | growth | memory growth"
IDLE_HEADER = "a `within` job | seconds | with 500 idle columns | ratio"
_PERIODS, _IDLE, _IDLE_ROWS = 10, 500, 100_000
_KEYS = {"entity": "id", "time": "t"}
_Pair = tuple[Callable[[], object], Callable[[], object]]
_FUNCTIONS: dict[str, Callable[[pd.DataFrame], object]] = {
    **{
        f"{name}(x)": lambda frame, name=name: frame.groupby("id").x.transform(name)  # type: ignore[misc]
        for name in ("mean", "sum", "count", "median", "first", "last", "cumsum")
    },
    "sd(x)": lambda frame: frame.groupby("id").x.transform("std"),
    "mean(x, by=[g, t])": lambda frame: frame.groupby(["g", "t"]).x.transform("mean"),
    "min(x, by=[t])": lambda frame: frame.groupby("t").x.transform("min"),
    "max(x, by=[g])": lambda frame: frame.groupby("g").x.transform("max"),
    "group(g, t)": lambda frame: frame.groupby(["g", "t"]).ngroup(),
    "row()": lambda frame: frame.assign(row=np.arange(len(frame)) + 1.0),
}


def _frame(rows: int) -> pd.DataFrame:
    random = np.random.default_rng(0)
    entities, periods = np.divmod(np.arange(rows), _PERIODS)
    x = random.normal(size=rows)
    x[::97] = np.nan
    groups = random.integers(50, size=rows // _PERIODS)[entities]
    return pd.DataFrame({"id": entities, "t": 2000 + periods, "g": groups, "x": x})


def _checked(frame: pd.DataFrame, keys: Sequence[str] = ("id", "t")) -> pd.DataFrame:
    indexed = frame.set_index(list(keys)).sort_index()
    assert indexed.index.is_unique
    return indexed


def _step(frame: pd.DataFrame, step: dict[str, Any], **keys: Any) -> Callable[[], object]:
    return partial(panelkit.prepare, frame, [step], **(_KEYS | keys))


def _rename(frame: pd.DataFrame, folder: Path) -> _Pair:
    raw, names = frame.rename(columns={"id": "firm"}), {"firm": "id"}
    return _step(raw, {"op": "rename", "columns": names}), lambda: _checked(
        raw.rename(columns=names)
    )


def _filter(frame: pd.DataFrame, folder: Path) -> _Pair:
    raw = frame.assign(t=frame.t // 2, copy=frame.t % 2)
    return _step(raw, {"op": "filter", "where": "copy == 0"}), lambda: _checked(
        raw[raw["copy"] == 0]
    )


def _pivot(frame: pd.DataFrame, folder: Path) -> _Pair:
    names = pd.Index(list("abcde"))[frame.t % 5]
    long = frame.assign(t=frame.t // 5, name=names).drop(columns="g")
    ours = _step(long, {"op": "pivot", "names_from": "name", "values_from": "x"})
    return ours, lambda: long.pivot(index=["id", "t"], columns="name", values="x")


def _collapse(frame: pd.DataFrame, folder: Path) -> _Pair:
    step = {"op": "collapse", "by": ["g", "t"], "columns": {"m": "mean(x)", "n": "count(x)"}}
    return _step(frame, step, entity="g"), lambda: frame.groupby(["g", "t"]).x.agg(
        ["mean", "count"]
    )


def _append(frame: pd.DataFrame, folder: Path) -> _Pair:
    early, path = frame[frame.t < 2005].reset_index(drop=True), folder / "later.parquet"
    frame[frame.t >= 2005].to_parquet(path, index=False)
    ours = _step(early, {"op": "append", "path": path})
    return ours, lambda: _checked(pd.concat([early, pd.read_parquet(path)]))


def _reshape(frame: pd.DataFrame, folder: Path) -> _Pair:
    wide = pd.DataFrame(frame.x.to_numpy().reshape(-1, _PERIODS)).rename(columns=str)
    wide["id"] = np.arange(len(wide))
    ours = _step(wide, {"op": "reshape", "columns": {"x": "{time}"}})
    return ours, lambda: _checked(wide.melt("id", var_name="t", value_name="x"))


def _two_columns(frame: pd.DataFrame, folder: Path) -> _Pair:
    pairs = frame.assign(id=frame.id // 1000, to=frame.id % 1000)
    ours = partial(panelkit.Panel, pairs, entity=["id", "to"], time="t")
    return ours, lambda: _checked(pairs, ["id", "to", "t"])


def _function(text: str, frame: pd.DataFrame, folder: Path) -> _Pair:
    panel = panelkit.Panel(frame, entity="id", time="t")
    steps = [{"op": "derive", "name": "new", "expr": text}]
    return partial(panelkit.prepare, panel, steps), partial(_FUNCTIONS[text], frame)


_CASES: dict[str, Callable[[pd.DataFrame, Path], _Pair]] = {
    **{"rename": _rename, "filter": _filter, "pivot": _pivot, "collapse": _collapse},
    **{"append": _append, "reshape": _reshape, "entity of two columns": _two_columns},
    **{text: partial(_function, text) for text in _FUNCTIONS},
}


def _seconds(work: Callable[[], object], repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _allocated(work: Callable[[], object]) -> int:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def preparation_rows(
    sizes: Sequence[int] = SIZES, names: Sequence[str] = ()
) -> Iterator[list[str]]:
    frames = [_frame(rows) for rows in sizes]
    for name in names or _CASES:
        cells, seconds, peaks = [f"`{name}`"], [], []
        for frame, repeats in zip(frames, (3, 2), strict=True):
            with tempfile.TemporaryDirectory() as folder:
                ours, theirs = _CASES[name](frame, Path(folder))
                peaks.append(_allocated(ours))
                seconds.append(_seconds(ours, repeats))
                cells += [f"{seconds[-1]:.3f}", f"{seconds[-1] / _seconds(theirs, repeats):.2f}x"]
        yield [*cells, f"{seconds[1] / seconds[0]:.1f}x", f"{peaks[1] / peaks[0]:.1f}x"]


def idle_rows() -> Iterator[list[str]]:
    frame = _frame(_IDLE_ROWS).assign(y=lambda frame: frame.x + frame.t % 3)
    noise = np.random.default_rng(1).random((_IDLE_ROWS, _IDLE))
    with tempfile.TemporaryDirectory() as name:
        jobs = [
            _model_job(Path(name), stem, data)
            for stem, data in (
                ("few", frame),
                ("many", frame.join(pd.DataFrame(noise).add_prefix("z"))),
            )
        ]
        few, many = np.min([[job() for job in jobs] for _ in range(9)], axis=0)
    yield [f"{_IDLE_ROWS:,} rows", f"{few:.3f}", f"{many:.3f}", f"{many / few:.2f}x"]


def _model_job(folder: Path, stem: str, frame: pd.DataFrame) -> Callable[[], float]:
    """A function that times the job as a warm worker runs it, from reading to writing."""
    save_panel(folder / stem, panelkit.Panel(frame, entity="id", time="t"))
    entry = {"method": "within", "formula": "y ~ x"}
    ticket = {
        "panel": stem,
        "columns": ["y", "x"],
        "entry": entry,
        "kind": "model",
        "name": "fixed",
    }
    task = Task(
        ticket | {"models": [], "optional": False},
        folder,
        folder,
        folder,
        folder / "fixed.json",
        {},
        {},
    )
    return partial(_seconds, partial(run_entry, task), 1)


if __name__ == "__main__":
    numbers = [int(word) for word in sys.argv[1:] if word.isdigit()]
    chosen = [word for word in sys.argv[1:] if not word.isdigit()]
    for row in idle_rows() if chosen == ["idle"] else preparation_rows(numbers or SIZES, chosen):
        print(" | ".join(row), flush=True)
