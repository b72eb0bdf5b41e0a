"""A text file as people save it reads as the clean one does, or is refused with its remedy."""

import bz2
import gzip
import lzma
import unicodedata
import zipfile

import numpy as np
import pandas as pd
import pyarrow
import pytest

from panelkit import read_panel
from panelkit.data.formats import text as text_format
from panelkit.data.reading import read_columns
from panelkit.data.source import DataSource
from panelkit.errors import DataError, SpecError

CLEAN = """firm,year,inv,staff
"Acme, Inc.",2001,-1234.5,1200
"Acme, Inc.",2002,0.25,7
Nestlé,2001,,30
Nestlé,2002,1234567.125,4
"""
EXPECTED = pd.DataFrame(
    {
        "firm": ["Acme, Inc.", "Acme, Inc.", "Nestlé", "Nestlé"],
        "year": [2001, 2002, 2001, 2002],
        "inv": [-1234.5, 0.25, np.nan, 1234567.125],
        "staff": [1200, 7, 30, 4],
    }
)
GERMAN = """firm;year;inv;staff
Acme, Inc.;2001;-1.234,5;1.200
Acme, Inc.;2002;0,25;7
Nestlé;2001;;30
Nestlé;2002;1.234.567,125;4
"""
TABS = CLEAN.replace(",", "\t").replace("\t Inc", ", Inc")


@pytest.fixture
def read(tmp_path):
    def read(content, name="data.csv", **options):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_panel(path, **{"entity": "firm", "time": "year", **options})

    return read


def column_file(*cells, delimiter=","):
    rows = [("firm", "year", "x"), *(("1", str(year), cell) for year, cell in enumerate(cells))]
    return "\n".join(delimiter.join(row) for row in rows)


SAVED = {
    "clean": CLEAN,
    "bom": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-be"),
    "unicode text": TABS.replace("\n", "\r\n").encode("utf-16"),
    "cp1252": CLEAN.encode("cp1252"),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "old mac": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "empty rows": CLEAN.replace("7\n", "7\n\n   \n,,,\n") + "\n\n",
    "title": 'Investment by firm\nfirm,"all, as reported"\n\n' + CLEAN,
    "group names": ",,money,people\n" + CLEAN,
    "sep line": "sep=;\n" + GERMAN,
    "german": GERMAN,
    "french": GERMAN.replace("1.2", "1\u202f2").replace("4.5", "4\xa05"),
    "thousands": CLEAN.replace("1200", '"1,200"').replace("1234567.125", '"1,234,567.125"'),
    "padded": CLEAN.replace(",", " , ").replace("Acme ,  ", "Acme, "),
    "quote after a space": CLEAN.replace('"Acme', ' "Acme').replace("-1234.5", ' "-1234.5"'),
    "trailing delimiter": CLEAN.replace("\n", ",\n"),
    "trailing delimiter below the header": CLEAN.replace("\n", ",\n").replace("staff,", "staff"),
    "upper-case keys": CLEAN.replace("firm,year", "FIRM , Year"),
    "accountant": CLEAN.replace("-1234.5", '"($1,234.50)"'),
    "minus sign": CLEAN.replace("-", "−"),
    "spaces": TABS.replace("\t\t", "\tNA\t").replace("\t", " "),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zstd": pyarrow.compress(CLEAN.encode(), "zstd", asbytes=True),
    **{code: CLEAN.replace(",,", f",{code},") for code in (".", "NA", "#N/A", "NaN", ".b", "..")},
}


@pytest.mark.parametrize("kind", SAVED)
def test_a_saved_file_reads_as_the_clean_one(read, tmp_path, kind):
    pd.testing.assert_frame_equal(read(SAVED[kind]).frame, EXPECTED, check_exact=True)
    source = DataSource.parse({"path": tmp_path / "data.csv", "entity": "firm", "time": "year"})
    assert read_columns(source) == list(EXPECTED.columns)


@pytest.mark.parametrize(
    ("kind", "words"),
    [
        ("cp1252", "cp1252 (`encoding`"),
        ("german", "semicolons (`delimiter`"),
        ("german", "decimal comma (`decimal`"),
        ("thousands", "thousands separators: inv, staff"),
        ("title", "line 4, and 2 lines above left out (`header_row`"),
        ("NA", "'NA' was read as missing in: inv"),
        ("clean", "one period is a step of 1"),
    ],
)
def test_guesses_are_stated(read, kind, words):
    assert words in " ".join(read(SAVED[kind]).notes)


def test_a_zip_archive_holds_one_file(read, tmp_path):
    path = tmp_path / "packed.zip"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("folder/data.csv", CLEAN)
    assert read(path.read_bytes()).n_obs == 4
    with zipfile.ZipFile(path, "a") as archive:
        archive.writestr("second.csv", CLEAN)
    with pytest.raises(DataError, match="not one text file"):
        read(path.read_bytes())


def test_unpacking_is_limited(read, monkeypatch):
    monkeypatch.setattr(text_format, "MAX_UNPACKED_BYTES", 1000)
    with pytest.raises(DataError, match="unpacks to over"):
        read(bz2.compress(CLEAN.encode() + b"\n" * 1_000_000))


def test_floats_are_exact(read):
    values = np.random.default_rng(0).normal(size=500) * 10.0 ** np.arange(-250, 250)
    assert (read(column_file(*map(repr, values.tolist()))).frame.x == values).all()


def test_entities_keep_their_spelling(read):
    panel = read("firm,year\nNA,1\n01,1\n1,1\nibm,1\nIBM,1\n")
    assert list(panel.frame.firm) == ["01", "1", "IBM", "NA", "ibm"]
    assert list(read("firm,year\n10,1\n9.0,1\n").frame.firm) == [9, 10]
    assert read(f"firm,year\n{10**22},1\n{10**22 + 1},1\n").n_entities == 2


@pytest.mark.parametrize(
    ("cells", "options", "expected"),
    [
        (["5%", "12.5 %"], {}, [0.05, 0.125]),
        (["TRUE", "false", ""], {}, [1, 0, np.nan]),
        (["1.234", "2.500"], {}, [1.234, 2.5]),
        (["1.234", "2.500"], {"decimal": ","}, [1234, 2500]),
        (['"1,234"', "5"], {"decimal": "."}, [1234, 5]),
        (['"1,234"', "5"], {"decimal": ","}, [1.234, 5]),
        (['"12,34,567.5"', "5-"], {}, [1234567.5, -5]),
        (["1", "-99", "-99.0", "refused"], {"missing": [-99, "refused"]}, [1] + [np.nan] * 3),
        (["1", "-99"], {"missing": {"X": -99}}, [1, np.nan]),
        (["01", "1"], {"types": {"x": "number"}}, [1, 1]),
        (["01", "10"], {}, [1, 10]),
        (["01", "1", "NA", "3a"], {"types": {"x": "text"}}, ["01", "1", "NA", "3a"]),
        (["a", "None", "NA", "na", "7"], {}, ["a", "None", np.nan, "na", "7"]),
        ([str(2**53 + 1), ""], {}, [2**53 + 1, pd.NA]),
        ([str(10**22), str(10**22 + 1)], {}, [str(10**22), str(10**22 + 1)]),
        (['"two\nlines"', '5" disk', '"say ""no"""'], {}, ["two\nlines", '5" disk', 'say "no"']),
        (["2020-01-31", ""], {}, [pd.Timestamp("2020-01-31"), pd.NaT]),
    ],
)
def test_cells(read, cells, options, expected):
    found = read(column_file(*cells), **options).frame.x
    assert list(found.isna()) == [pd.isna(one) for one in expected]
    assert list(found.dropna()) == [one for one in expected if not pd.isna(one)]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (CLEAN.replace("0.25", "oops"), r"'inv' holds numbers, but line 3 has 'oops'.*`missing"),
        ("\n" + CLEAN.replace("7\n", "7\n\n").replace(",4", ",x"), "line 7 has 'x'"),
        (CLEAN.replace("Acme, ", "Acme\n").replace(",4", ",x"), "line 7 has 'x'"),
        (column_file("1", "2", *["n.d."] * 9), "line 4 has 'n.d.'"),
        (column_file("1", "2", "0x10"), "line 4 has '0x10'"),
        (column_file("1.5", "2.5", '"3,5"'), "line 4 has '3,5'"),
        (column_file("5%", "0.07"), "mixes units"),
        (column_file("$5", "€7"), "mixes units"),
        (column_file("01", "1"), "both 1 and 01.*`types"),
        (column_file('"1,234"', "5"), "'1,234'.*line 2.*`decimal"),
        (column_file("1.234", "5", delimiter=";"), "'1.234'.*line 2.*`decimal"),
        ('firm,year,x,answers\n1,1,1.234,"1,2"\n', "'1.234'.*`decimal"),
        (CLEAN.replace(",7", ""), "line 3 has 3 fields, but the header has 4"),
        (CLEAN.replace("0.25", "0,25"), "line 3 has 5 fields"),
        (CLEAN.replace(",30", ',"30'), "quotation mark.*line 4"),
        (column_file('"a', "b", '"c', "d"), "quotation mark.*line 2"),
        (CLEAN.replace("staff", "inv "), "'inv' is repeated"),
        (CLEAN + CLEAN, r"header is repeated in line 6.*`skip_rows: \[6\]`"),
        (CLEAN + "Total,,1,2\n", r"'year' is missing in line 6.*`skip_rows: \[6\]`"),
        (CLEAN.encode() + "Nestlé,2003,1,1".encode("cp1252"), "line 6.*utf-8.*`encoding"),
        (CLEAN.replace("Nestlé", "剿孤称酪").encode("gbk"), "line 4.*`encoding"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-20], "cannot be read"),
        ("", "empty"),
        ("firm,year\n", "no rows"),
        (CLEAN.replace("firm", "firms"), "no entity column 'firm'. Did you mean 'firms'"),
    ],
)
def test_faults_are_named_with_their_line(read, content, words):
    with pytest.raises(DataError, match=words):
        read(content)


def test_keys_settle_what_cannot_be_guessed(read):
    assert read(CLEAN.replace("é", "剿").encode("gbk"), encoding="gbk").frame.firm[3] == "Nestl剿"
    content = "x\n" + GERMAN.replace(";", ":").replace("staff\n", "staff\n::EUR:n\n") + "Source\n"
    panel = read(content, delimiter=":", header_row=2, skip_rows=[3, 8], decimal=",")
    pd.testing.assert_frame_equal(panel.frame, EXPECTED)
    assert read(TABS, delimiter="tab", labels={"INV": "Investment"}).labels == {"inv": "Investment"}


def test_a_code_page_is_recognised_from_enough_text(read):
    names = "Московская область;Республика Татарстан;Краснодарский край;Новосибирская область"
    rows = "".join(f"{name},{year}\n" for name in names.split(";") for year in (1, 2))
    assert read(f"firm,year\n{rows}".encode("cp1251")).frame.firm[0] == "Краснодарский край"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"sheet": "a"}, "`sheet` does not apply"),
        ({"encoding": "rot13"}, "Unknown encoding"),
        ({"calendar": "fortnight"}, "Unknown calendar"),
        ({"time_format": "ddmm"}, "Unknown time format"),
        ({"seperator": ";"}, "Unknown key"),
    ],
)
def test_wrong_keys(read, options, words):
    with pytest.raises(SpecError, match=words):
        read(CLEAN, **options)


def test_a_key_that_names_no_column_is_refused(read):
    with pytest.raises(DataError, match="Did you mean 'staff'"):
        read(CLEAN, types={"staf": "text"})


def test_codes_for_missing_leave_the_time_column_a_number(read):
    # As text, `y ~ year` would get a dummy for each year in place of a trend.
    panel = read(column_file("1", "-99", "3"), missing=[-99])
    assert panel.frame["year"].tolist() == [0, 1, 2]


def test_a_code_for_missing_may_have_a_decimal_comma(read):
    panel = read(column_file("-99,90", "3,5", delimiter=";"), missing=["-99,9"])
    assert panel.frame["x"].isna().tolist() == [True, False]


def test_a_number_that_spills_into_a_nameless_column_is_refused(read):
    with pytest.raises(DataError, match="line 3 has a value in column 4"):
        read("firm,year,x,\n1,1,3,\n1,2,2,500\n")


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        ("a,1,2.5\na,2,-999\na,3,", "`missing: [-999]`"),
        ("USA,1,2\nusa,2,3", "'USA' and 'usa' count as two"),
        ("1.23457E+11,1,2\n1.23457E+11,2,3", "a spreadsheet rounded"),
        ("1,1,2\nNA,1,3", "'NA' counts as one entity"),
    ],
)
def test_doubtful_values_get_a_note(read, rows, words):
    assert words in read(f"firm,year,x\n{rows}").notes[-1]


def test_an_ordinary_999_and_namibia_get_no_note(read):
    assert len(read("firm,year,x\nNA,1,999\nZA,1,870\nZA,2,5").notes) == 1
