"""What `verify` counts as a difference."""

import json

from panelkit.runner.comparison import changed_tables, paired_numbers
from panelkit.runner.folder import StudyFolder


def run_with(path, result, table):
    for name, text in {"models/fe.json": json.dumps(result), "tables/main.tex": table}.items():
        (path / name).parent.mkdir(parents=True)
        (path / name).write_text(text)
    return StudyFolder(path)


def test_rounding_in_a_tiny_p_value_is_no_difference_and_an_edited_table_is_named(tmp_path):
    before = {"estimate": {"x": 1e-200}, "p_value": {"x": 1e-200, "z": 0.04}}
    after = {"estimate": {"x": 1.001e-200}, "p_value": {"x": 1.001e-200, "z": 0.04004}}
    runs = run_with(tmp_path / "a", before, "0.12"), run_with(tmp_path / "b", after, "0.11")
    different = [pair.place for pair in paired_numbers(*runs) if not pair.agrees(1e-6)]
    assert different == ["models.fe.estimate.x", "models.fe.p_value.z"]
    assert list(changed_tables(*runs)) == ["tables/main.tex is not what the rerun wrote."]
    assert list(changed_tables(runs[0], runs[0])) == []
