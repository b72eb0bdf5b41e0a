"""Study files as people save them, and faults of YAML in plain words."""

from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from panelkit.errors import SpecError
from panelkit.spec import InvalidSpec
from panelkit.study.document import MAX_BYTES, parse_document, read_document

STUDY = "title: Société\nmodels:\n  fe:\n    formula: y ~ x\n"
VALUES = {"title": "Société", "models": {"fe": {"formula": "y ~ x"}}}


@pytest.mark.parametrize(
    "content",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.replace("\n", "\r\n").encode("utf-16"),
        STUDY.replace("\n", "\r").encode(),
        STUDY.replace("\n", "\t\n").encode(),
        STUDY.replace(" ", "\xa0").encode(),
        STUDY.replace("é", "e\u0301").encode(),
        f"{STUDY}```\n".encode(),
        STUDY.encode("cp1252"),
    ],
)
def test_a_saved_study_reads_as_the_clean_one(tmp_path, content):
    path = tmp_path / "study.yaml"
    path.write_bytes(content)
    document = read_document(path)
    assert document.values == VALUES
    assert document.place(("models", "fe", "formula")).endswith("line 4")
    assert bool(document.notes) == (content == STUDY.encode("cp1252"))


def test_a_doubtful_code_page_is_refused(tmp_path):
    path = tmp_path / "study.yaml"
    path.write_bytes("version: 1\ntitle: Инвестиции".encode("cp1251"))
    with pytest.raises(SpecError, match=r"line 2.*Save .* as UTF-8"):
        read_document(path)


def test_a_missing_study_is_named(tmp_path):
    with pytest.raises(SpecError, match=r"Cannot read the study .*none\.yaml"):
        read_document(tmp_path / "none.yaml")


def test_scalars_are_not_reinterpreted():
    text = r"[NO, on, 2:4, 007, 2020-01-31, 'C:\new\a.csv', 1e3, 1_000, -2, TRUE, ~, .inf]"
    texts = ["NO", "on", "2:4", "007", "2020-01-31", r"C:\new\a.csv"]
    assert parse_document(text).values == [*texts, 1000.0, 1000, -2, True, None, float("inf")]


def test_aliases_and_merges():
    values = parse_document("a: &base {x: 1, y: 2}\nb:\n  y: 3\n  <<: *base\n").values
    assert values["b"] == {"x": 1, "y": 3}


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("a:\n\tb: 1", "line 2.*tab.*spaces"),
        ("a:\n  b: 1\n\tc: 2", "line 3.*tab.*spaces"),
        ("a:\n    b: 1\n  c: 2", "line 3.*indentation"),
        ("a: 1\ntitle: Wages: a study", "line 2.*colon.*quotes"),
        ("a: 1\nb:2\nc: 3", "line 2.*lacks its colon"),
        ("a: 1\nb: 'open\nc: 3", "line 2.*never closed"),
        ("a: 1\nb: [1, 2\nc: 3", r"line 2.*\[ is never closed"),
        ("a: 1\nb: {where: x in [1, 2]}", "line 2.*Quote"),
        ('a: 1\nb: "x" == y', "line 2.*whole value in quotes"),
        ("a: 1\nb: `my y` ~ x", "line 2.*cannot start.*quotes"),
        ('a: 1\npath: "C:\\Users\\me.csv"', "line 2.*backslash.*single quotes"),
        ('a: 1\npath: "data\\new.csv"', "line 2.*backslash.*single quotes"),
        ("a: 1\na: 2", "line 2.*'a' is repeated"),
        ("a: 1\n---\nb: 2", "line 2.*second document"),
        ("a: 1\nb: *c", "line 2.*anchor"),
        ("a: 1\nb: \x07", "line 2.*control character"),
        ("a: 1\nb: !!python/object/apply:len [[]]", "line 2.*tag .* is not allowed"),
        ("a: 1\nb: !missing(x)", "line 2.*quotes"),
        ("# nothing", "empty"),
    ],
)
def test_faults_give_line_cause_and_remedy(text, words):
    with pytest.raises(SpecError, match=words):
        parse_document(text)


def doubling(first, levels):
    return f"k0: &k0 {first}\n" + "".join(
        f"k{level + 1}: &k{level + 1} [*k{level}, *k{level}]\n" for level in range(levels)
    )


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (doubling("x", 25), "values"),
        (doubling("x" * 10_000, 12), "characters"),
        ("a: &a [*a]", "levels"),
        ("[" * 5000, "levels"),
        ("#" * (MAX_BYTES + 1), "bytes"),
    ],
    ids=["aliases", "long aliases", "cycle", "depth", "size"],
)
def test_limits(text, words):
    with pytest.raises(SpecError, match=f"over the limit of .* {words}"):
        parse_document(text)


def test_faults_of_a_spec_get_their_line(tmp_path):
    document = parse_document(STUDY, tmp_path / "study.yaml")
    fault = InvalidSpec([(("models", "fe", "method"), "Add it.")])
    with pytest.raises(SpecError, match=r"line 3: models\.fe\.method"), document.locating_faults():
        raise fault


PIECES = [
    *("a", "1", "0x", "1e", "_", ".", "=", ": ", ":", "- ", "? ", ", ", "\n", "\n  ", "\t", " "),
    *("[", "]", "{", "}", "'", '"', "\\", "\\U7fffffff", "\\ud800", "&a ", "*a", "<<: ", "|", ">"),
    *("!!int ", "!!bool ", "!!map ", "!<", "!%ff", "%YAML 1.1\n---\n", "%YAML 1.9\n---\n", "---"),
]


@settings(max_examples=500)
@given(st.lists(st.sampled_from(PIECES), max_size=12).map("".join) | st.text(max_size=20))
def test_any_text_gives_plain_values_or_a_spec_error(text):
    with suppress(SpecError):
        values = parse_document(text).values
        assert isinstance(values, dict | list | str | int | float | None)
