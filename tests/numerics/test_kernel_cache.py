"""The cache of compiled kernels, with jobs that start together or cannot write."""

import os
import subprocess
import sys

MODULE = """\
from panelkit.numerics.compiled import kernel

@kernel
def double(value):
    return 2 * value
"""


def start(folder, value, **environment):
    return subprocess.Popen(
        [sys.executable, "-c", f"from kernels import double; print(double({value}))"],
        cwd=folder,
        env={**os.environ, **environment},
        stdout=subprocess.PIPE,
        text=True,
    )


def test_jobs_that_compile_at_once_never_share_a_file(tmp_path):
    (tmp_path / "kernels.py").write_text(MODULE)
    cache = {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    assert start(tmp_path, 2, **cache).communicate()[0] == "4\n"
    # A job that started at the same moment would have seen no index either.
    next(tmp_path.rglob("*.nbi")).unlink()
    assert start(tmp_path, 1.25, **cache).communicate()[0] == "2.5\n"
    assert len(list(tmp_path.rglob("*.nbc"))) == 2


def test_kernels_run_where_no_cache_can_be_written(tmp_path):
    (tmp_path / "kernels.py").write_text(MODULE)
    (tmp_path / "__pycache__").write_text("a file, so that no folder can be made here")
    blocked = dict.fromkeys(("XDG_CACHE_HOME", "HOME"), str(tmp_path / "__pycache__"))
    assert start(tmp_path, 2, NUMBA_CACHE_DIR="", **blocked).communicate()[0] == "4\n"
    assert not list(tmp_path.rglob("*.nbi"))


def test_kernels_run_when_the_cache_cannot_be_saved(tmp_path):
    full = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (10, 10))\n"
    (tmp_path / "kernels.py").write_text(MODULE + full)
    settings = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    assert start(tmp_path, 2, **settings).communicate()[0] == "4\n"
    assert not list(tmp_path.rglob("*.nbi"))
