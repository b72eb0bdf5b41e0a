"""What a study's numbers came from: files, versions and seeds."""

import platform
from collections.abc import Mapping
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

from panelkit.results import FORMAT
from panelkit.runner.fingerprints import source_hash
from panelkit.version import __version__

_PACKAGES = ("numpy", "scipy", "pandas", "pyarrow", "numba", "snakemake")


def provenance(ticket: Mapping[str, Any]) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "files": [{"name": name, "sha256": digest} for name, digest in ticket["hashes"]],
        "versions": {
            "panelkit": __version__,
            "python": platform.python_version(),
            **{package: version(package) for package in _PACKAGES},
        },
        "source": source_hash(),
        "seeds": ticket["seeds"],
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "platform": platform.platform(),
    }


def lasting_facts(record: Mapping[str, Any]) -> dict[str, str]:
    """For the report, which leaves out the time and the machine so that it keeps its bytes."""
    facts = {f"SHA-256 of {file['name']}": file["sha256"] for file in record["files"]}
    for title in ("versions", "seeds"):
        if record[title]:
            pairs = (f"{name} {value}" for name, value in record[title].items())
            facts[title.capitalize()] = ", ".join(pairs)
    return facts
