"""The public data sets that ship with the package, each with its credit."""

from pathlib import Path

from panelkit.errors import unknown

_FOLDER = Path(__file__).with_name("datasets")


def dataset_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.csv"))


def dataset_path(name: str) -> Path:
    if name not in dataset_names():
        raise unknown("dataset", name, dataset_names())
    return _FOLDER / f"{name}.csv"


def dataset_credit(name: str) -> str:
    return " ".join(dataset_path(name).with_suffix(".txt").read_text(encoding="utf-8").split())
