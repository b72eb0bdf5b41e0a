"""What can be tried of Windows and macOS on any system."""

import errno
import os
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pytest

from panelkit import PanelkitError, storage
from panelkit.runner import lock, portability
from panelkit.runner.folder import stays_inside
from panelkit.runner.planner import make_plan
from tests.workflow.project import CHECKOUT, COMMAND, GRUNFELD, Project

pytestmark = pytest.mark.xdist_group("workflow")
WINDOWS = SimpleNamespace(platform="win32")


def test_a_cp1252_console_gets_every_line(project):
    project.edit("choice", "χ²_выбор")
    project.run()
    done = subprocess.run(
        [*COMMAND, "run", "study.yaml"],
        cwd=project.folder,
        env={**os.environ, "PYTHONIOENCODING": "cp1252"},
        capture_output=True,
        check=True,
    )
    assert "chi²_\\u0432" in done.stdout.decode("cp1252")
    assert "выбор" in project.text("logs/tests/χ²_выбор.log")


def test_an_open_file_gets_one_sentence_and_the_next_run_works(project, monkeypatch):
    unlink = Path.unlink

    def refusing(path, **settings):
        if path.name == "estimates.csv":
            raise PermissionError(errno.EACCES, "The file is being used by another process")
        unlink(path, **settings)

    project.edit("title: Investment", "title: Other")
    with monkeypatch.context() as windows:
        windows.setattr(Path, "unlink", refusing)
        windows.setattr(storage, "_PAUSES", ())
        assert "estimates.csv. If it is open in another program" in project.run(status=1)
    assert not (project.out / "report.html").exists()
    assert project.jobs_run() == {"report"}


def test_a_replace_that_is_refused_for_a_moment_is_tried_again(tmp_path, monkeypatch):
    replace, refusals = Path.replace, [PermissionError()]

    def refusing(path, target):
        if refusals:
            raise refusals.pop()
        replace(path, target)

    monkeypatch.setattr(Path, "replace", refusing)
    storage.write_text(tmp_path / "a", "whole")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["whole"]


def test_windows_has_a_lock(tmp_path, monkeypatch):
    held = []

    def locking(descriptor, mode, size):
        if held:
            raise PermissionError(errno.EACCES, "Permission denied")
        held.append(descriptor)

    monkeypatch.setattr(lock, "sys", WINDOWS)
    monkeypatch.setitem(sys.modules, "msvcrt", SimpleNamespace(locking=locking, LK_NBLCK=2))
    with (
        lock.locked(tmp_path),
        pytest.raises(PanelkitError, match="Another"),
        lock.locked(tmp_path),
    ):
        pass


@pytest.mark.parametrize(("old", "new"), [("ols", "aux"), ("choice", "CON.x"), ("plain", "com1")])
def test_a_devices_name_is_refused_on_windows_and_warned_of_elsewhere(
    old, new, tmp_path, monkeypatch
):
    project = Project.create(tmp_path, GRUNFELD.replace(old, new))
    assert f"Windows allows no file named '{new}'" in project.command("check", "study.yaml")
    monkeypatch.setattr(portability, "sys", WINDOWS)
    with pytest.raises(PanelkitError, match=f"no file named '{new}'"):
        make_plan(tmp_path / "study.yaml")


@pytest.mark.parametrize("name", ["C:\\a", "C:a", "\\\\host\\a", "a\\..\\..\\b", "/a", "../a", ""])
def test_no_kind_of_path_leads_out_of_the_folder(name):
    assert stays_inside("tables/main.tex")
    assert not stays_inside(name)


def test_the_workflow_needs_no_link_and_no_shell():
    tops = [CHECKOUT / name for name in ("Snakefile", "workflow", "profiles")]
    for path in [*tops, *(path for top in tops for path in top.rglob("*"))]:
        assert not path.is_symlink()
        assert path.is_dir() or "shell" not in path.read_text(encoding="utf-8")
