"""Names that Windows cannot give to a file."""

import re
import sys
from collections.abc import Iterable, Iterator
from pathlib import Path

from panelkit.errors import SpecError
from panelkit.study.study import Study

# A device's name is taken whatever follows its first dot.
_DEVICE = re.compile(r"(con|prn|aux|nul|conin\$|conout\$|(com|lpt)[0-9¹²³]) *(\..*)?", re.I)


def _file_names(study: Study) -> Iterator[tuple[str, str]]:
    named: dict[str, Iterable[str]] = {
        "data set": study.datasets,
        "model": study.models,
        "test": study.tests,
        "simulation": study.simulations,
        "table": study.report.tables,
        "plot": study.report.plots,
    }
    for kind, names in named.items():
        yield from ((kind, name) for name in names)


def name_warnings(study: Study, path: Path) -> list[str]:
    """On Windows such a name is refused. Elsewhere it works, but the results cannot go there."""
    bad = [(kind, name) for kind, name in _file_names(study) if _DEVICE.fullmatch(name)]
    if _DEVICE.fullmatch(path.stem) or re.search(r'[<>:"|?*]|[. ]$', path.stem):
        bad.insert(0, ("study", path.stem))
    # The members of a `vary` add nothing to what their model's name has said.
    causes = {
        name.partition(".")[0]: f"Windows allows no file named '{name}'. Rename this {kind}"
        for kind, name in reversed(bad)
    }
    if causes and sys.platform == "win32":
        raise SpecError("\n".join(f"{cause}." for cause in causes.values()))
    return [f"{cause} if the results may be opened there." for cause in causes.values()]
