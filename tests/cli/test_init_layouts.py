"""`init` on files laid out as their publishers export them."""

import io
import re

import numpy as np
import pandas as pd
import pytest

import panelkit
from panelkit.cli.starter import write_starter
from panelkit.study.document import read_document
from panelkit.study.study import Study
from tests.workflow.project import CHECKOUT

AREAS, YEARS = ("AT", "BE", "NA", "SE"), (2001, 2002, 2003)


def cell(indicator, area, year):
    place = AREAS.index(area)
    return (place + 1) * (year - 2000) ** 2 + 0.5 if indicator == "gdp" else place + year % 7 * 0.25


def lines(header, row, *, by_year=True, footer=""):
    keys = [(one, area) for one in ("gdp", "pop") for area in AREAS]
    if by_year:
        body = [row(*key, year, cell(*key, year)) for key in keys for year in YEARS]
    else:
        body = [row(*key, [cell(*key, year) for year in YEARS]) for key in keys]
    return "\n".join([header, *body]) + "\n" + footer


def joined(values, form="{}", between=","):
    return between.join(map(form.format, values))


EXPORTS = {
    "databank.csv": lines(
        "Country Name,Country Code,Series Name,Series Code," + joined(YEARS, "{0} [YR{0}]"),
        lambda one, area, values: f'Land {area},{area},"{one}, total",{one},{joined(values)}',
        by_year=False,
        footer=",,,,,,\nData from database: World Development Indicators,,,,,,\n"
        "Last Updated: 01/28/2025,,,,,,\n",
    ),
    "bulk.csv": lines(
        '"Data Source","World Development Indicators",\n\n"Last Updated Date","2025-01-28",\n\n'
        '"Country Name","Country Code","Indicator Name","Indicator Code",'
        + joined(YEARS, '"{}",', ""),
        lambda one, area, values: joined(
            [f"Land {area}", area, one.upper(), one, *values], '"{}",', ""
        ),
        by_year=False,
    ),
    "eurostat.tsv": lines(
        "freq,unit,item,geo\\TIME_PERIOD\t" + joined(YEARS, "{} ", "\t"),
        lambda one, area, values: f"A,PC,{one},{area}\t" + joined(values, "{} p", "\t"),
        by_year=False,
    ),
    "sdmx.csv": lines(
        "DATAFLOW,FREQ,REF_AREA,MEASURE,UNIT_MEASURE,TIME_PERIOD,OBS_VALUE,OBS_STATUS",
        lambda one, area, year, value: (
            f"X:Y(1.0),A,{area},{one},{one[0]},{year},{value},{'E' * (year % 2)}"
        ),
        footer="X:Y(1.0),Q,AT,gdp,g,2001-Q1,7,\n",
    ),
    "long.csv": lines(
        "country,year,indicator,value",
        lambda one, area, year, value: f"{area},{year},{one},{value}",
    ),
    "wide.csv": "\n".join(
        ["country," + joined(YEARS, "gdp_{}") + "," + joined(YEARS, "pop{}")]
        + [
            joined([area, *(cell(one, area, t) for one in ("gdp", "pop") for t in YEARS)])
            for area in AREAS
        ]
    ),
    "compustat.csv": "\n".join(
        ["gvkey,datadate,fyear,indfmt,consol,datafmt,cusip,gdp,pop", "AT,20000630,,INDL,C,STD,1,,"]
        + [
            f"{area},{t}0630,{t},{form},C,STD,{t}{'R1' * (area == 'BE')},"
            f"{cell('gdp', area, t) * (form == 'INDL')},{cell('pop', area, t)}"
            for area in AREAS
            for t in YEARS
            for form in ("FS", "INDL")
        ]
    ),
}


def started(path, entity=None, time=None):
    write_starter(path, entity, time, None, path.with_suffix(".yaml"))
    return Study(read_document(path.with_suffix(".yaml")))


@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_becomes_its_panel(tmp_path, name):
    (tmp_path / name).write_text(EXPORTS[name])
    panel = started(tmp_path / name).panel
    assert list(panel.frame[panel.entity].unique()) == list(AREAS)
    for one in ("gdp", "pop"):
        assert list(panel.frame[one]) == [cell(one, area, year) for area in AREAS for year in YEARS]
    assert (panel.labels.get("gdp") == "gdp, total") == (name == "databank.csv")


def test_several_dimensions_name_the_columns_together(tmp_path):
    rows = [
        f"{sex},{age},{area}\t1\t{len(sex + age)}"
        for sex in "FM"
        for age in ("Y", "OLD")
        for area in AREAS
    ]
    (tmp_path / "a.tsv").write_text("\n".join(["sex,age,geo\\time\t2001Q4\t2002Q1", *rows]))
    panel = started(tmp_path / "a.tsv").panel
    assert (panel.time, list(panel.frame["M/OLD"][:2])) == ("period", [1, 4])


def test_a_measurement_is_no_entity_and_a_pair_may_be_one(tmp_path):
    rows = [(one, other, t) for one in AREAS for other in AREAS for t in YEARS]
    text = [f"{one},{other},{t},{place**0.5}" for place, (one, other, t) in enumerate(rows)]
    (tmp_path / "a.csv").write_text("\n".join(["exporter,importer,year,flow", *text]))
    assert started(tmp_path / "a.csv").panel.entity == "exporter/importer"
    text = [f"{place**0.5},{one}{other},{t}" for place, (one, other, t) in enumerate(rows)]
    (tmp_path / "b.csv").write_text("\n".join(["y,lieu,date", *text[1:]]))
    assert started(tmp_path / "b.csv").panel.entity == "lieu"


def test_a_cross_section_starts_a_study_that_runs(tmp_path):
    (tmp_path / "a.csv").write_text("y,x\n1.5,2.5\n2.5,1.5\n4.5,0.5\n3.5,3.5\n")
    with pytest.raises(panelkit.DataError, match="as `none` or from"):
        started(tmp_path / "a.csv")
    started(tmp_path / "a.csv", "none", "none")
    assert panelkit.evaluate(tmp_path / "a.yaml").models["pooled"].n_entities == 4


def test_the_manuals_download_gives_the_manuals_table(tmp_path):
    page = (CHECKOUT / "docs" / "data.md").read_text(encoding="utf-8").split("## A World Bank")[1]
    download, study = re.findall(r"```\w+\n(.*?)```", page, re.S)[:2]
    (tmp_path / "wdi.csv").write_text(download)
    (tmp_path / "wdi.yaml").write_text(study)
    header, _, *rows = re.findall(r"^\|(.*)\|$", page.split("`panelkit init")[0], re.M)
    shown = pd.read_csv(io.StringIO(re.sub(r" *\| *", ",", "\n".join([header, *rows]))))
    found = Study(read_document(tmp_path / "wdi.yaml")).panel.frame
    assert found.columns.tolist() == shown.columns.str.strip().tolist()
    np.testing.assert_array_equal(found.iloc[:, 2:], shown.iloc[:, 2:])
