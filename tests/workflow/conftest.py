import pytest

from tests.workflow.project import Project


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    """One finished run, which tests copy."""
    project = Project.create(tmp_path_factory.mktemp("finished") / "étude {x} $(touch y) 'z'")
    project.jobs = project.jobs_run()
    return project


@pytest.fixture
def project(finished, tmp_path):
    """A copy of the finished run, in a folder as awkward as the first."""
    return finished.copy(tmp_path / finished.folder.name)
