import json
import shutil

import pytest
from click.testing import CliRunner

import panelkit
from panelkit.cli import main
from panelkit.cli.layouts import guess_layout
from tests.support import OPEN_DATA


@pytest.fixture
def command(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(OPEN_DATA / "grunfeld.csv", tmp_path / "my data.csv")

    def run(*words, status=0):
        done = CliRunner().invoke(main, words, catch_exceptions=False)
        assert done.exit_code == status, done.output
        return done.output

    return run


def test_init_writes_a_study_that_runs_and_never_overwrites(command):
    command("init", "my data.csv", "--out", "paper/study.yaml")
    assert "is valid" in command("check", "paper/study.yaml")
    results = panelkit.evaluate("paper/study.yaml")
    assert results.models["fixed"].estimate["value"] == pytest.approx(0.110124, rel=1e-5)
    assert "exists already" in command("init", "my data.csv", "--out", "paper/study.yaml", status=1)
    assert "Fixed or random" in command("diagnose", "paper/study.yaml")


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("wagepan", ("nr", "year")),
        ("produc", ("state", "year")),
        ("empluk", ("firm", "year")),
        ("parity", ("country", "time")),
        ("crime", ("county", "year")),
    ],
)
def test_keys_are_guessed(name, keys):
    guess = guess_layout(OPEN_DATA / f"{name}.csv", None, None)
    assert (*guess.entity, guess.time) == keys


def test_keys_are_guessed_from_the_grid_when_names_tell_nothing(tmp_path):
    rows = [f"{a * b / 7},{b},{a}" for a in range(1, 9) for b in range(1, 4)]
    (tmp_path / "data.csv").write_text("\n".join(["p,q,r", *rows]))
    guess = guess_layout(tmp_path / "data.csv", None, None)
    assert (*guess.entity, guess.time) == ("r", "q")


def test_describe_and_diagnose_take_a_data_file(command):
    assert "capital" in command("describe", "my data.csv")
    said = command("diagnose", "my data.csv", "inv ~ value + capital", "--entity", "firm")
    assert "10 entities over 20 periods" in said
    assert "Not tested" in said
    policy = ["--entity", "firm", "--treatment", "firm < 6 and year > 1945"]
    assert "effects are safe" in command("diagnose", "my data.csv", "inv ~ value", *policy)


def test_methods_schema_and_version(command):
    assert "conditional_ml" in command("methods")
    assert "within" not in command("methods", "conditional").split()
    assert "| `singletons` | `keep` |" in command("methods", "within")
    assert "models" in json.loads(command("schema"))["properties"]
    assert panelkit.__version__ in command("--version")


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["check", "absent.yaml"], "absent.yaml"),
        (["run", "absent.yaml"], "absent.yaml"),
        (["init", "absent.csv"], "no file"),
        (["methods", "witin"], "'within'"),
        (["diagnose", "my data.csv"], "Give a formula"),
        (["verify", "study.yaml"], "no finished run"),
        (["run", "my data.csv"], "panelkit init"),
        (["describe", "my data.csv", "--entity", "frm"], "Did you mean 'firm'"),
    ],
)
def test_mistakes_get_a_sentence(command, words, cause):
    assert cause in command(*words, status=1)


@pytest.mark.parametrize("cores", ["0", "-1", "many"])
def test_cores_that_could_run_nothing_are_refused(command, cores):
    assert "from 1 up" in command("run", "study.yaml", "--cores", cores, status=2)


def test_methods_are_found_by_their_titles(command):
    assert "  within " in command("methods", "fixed effects")
