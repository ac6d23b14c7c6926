"""Files as agencies publish them."""

import datetime
import io
import random
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest

import hamc
from hamc._data.dates import numbered_period

LONG = """date,state,fips,in_bed
2020-03-01,Ohio,39,1
2020-03-01,"Korea, South",09,10
2020-03-02,Ohio,39,2
2020-03-02,"Korea, South",09,20
2020-03-03,ohio ,39,4
2020-03-03,"Korea, South",09,40
"""
WIDE = """Province/State,Country/Region,Lat,Long,2/28/20,2/29/20,3/1/20
,Italy,41.9,12.6,1,2,4
Hubei,China,31.0,112.3,10,20,40
Hunan,China,27.6,111.7,100,200,400
"""


def rows(heading, *times):
    return f"{heading},in_bed\n" + "".join(f"{t},{9 - i % 2}\n" for i, t in enumerate(times))


def workbook(**sheets):
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for title, cells in sheets.items():
        sheet = book.create_sheet(title)
        for row in cells:
            sheet.append(row)
        for cell in sheet["A"] if title == "monthly" else ():
            cell.number_format = "mmm-yy"
    book.save(saved)
    return saved.getvalue()


@pytest.mark.parametrize(
    ("data", "options", "values"),
    [
        (LONG, {"where": {"State": "OHIO"}}, [1, 2, 4]),
        (LONG, {"where": {"state": "Korea, South"}}, [10, 20, 40]),
        (LONG, {"where": {"fips": 9}, "since": "2 March 2020"}, [20, 40]),
        (LONG, {"where": {"fips": [9, 39]}, "repeats": "sum", "until": "2020-03-02"}, [11, 22]),
        (LONG, {"repeats": "keep"}, [1, 10, 2, 20, 4, 40]),
        (LONG.replace("Korea, ", "Korea\nOhio "), {"where": {"state": "Ohio"}}, [1, 2, 4]),
        (pd.read_csv(io.StringIO(LONG)), {"where": {"state": "Ohio"}}, [1, 2, 4]),
        (WIDE, {"column": "value", "where": {"Country/Region": "Italy"}}, [1, 2, 4]),
        (WIDE, {"column": "value", "where": {"2": "China"}, "repeats": "sum"}, [110, 220, 440]),
        (pd.read_csv(io.StringIO(WIDE)), {"column": "value", "where": {"Lat": 31}}, [10, 20, 40]),
        (",A,A\n,New,New\nday,sure,sure\n1,,3\n2,5,4\n", {"column": "3"}, [3, 4]),
        (rows("x", "2020-03-01T18:00", "2020-03-02T18:00"), {"until": "2020-03-01"}, [9]),
        (rows("x", "2020-02-29", "2020-03-01", "2020-03-02"), {"since": "Mar 2020"}, [8, 9]),
        (rows("isoweek", 201652, 201701, 201702), {"since": 201701, "origin": 201652}, [8, 9]),
        (rows("x", "2015-W01", "2015-W02"), {"period": "mmwr", "until": "2015-W01"}, [9]),
        (rows("x", "2020/03/01 00:00:00+00"), {}, [9]),
        (",day,in_bed\n,1,2\n,2,3\n", {}, [2, 3]),
        ("1,2\n2,8\n3,5\n", {"column": "2"}, [2, 8, 5]),
        ("Ohio,x,1,2\nOhio,x,2,8\n", {"column": "#4", "time": "3"}, [2, 8]),
        ("day,in_bed,other\n1,2,\n2,3,\n,,7\nsee note 1,,8\n,,9\n", {}, [2, 3]),
        ("day,in_bed\n1,9\n2,-1\n3,4\n", {"negative": "drop"}, [9, 4]),
        ("day,in_bed\n1,9\n2,-1\n3,4\n", {"negative": "zero"}, [9, 0, 4]),
    ],
)
def test_layouts(read, data, options, values):
    assert read(data, **options).values.tolist() == values


@pytest.mark.parametrize(
    ("data", "options", "origin", "t", "before"),
    [
        (rows("week", "2020-W11", "2020-W13"), {}, "2020-03-08", [7, 21], [0, 14]),
        (rows("x", "2 to 8 June 2014 (2014-W23)"), {}, "2014-06-01", [7], [0]),
        (rows("x", "201652", "201701"), {"period": "week"}, "2016-12-25", [7, 14], [0, 7]),
        (rows("YEAR,WEEK", "2014,53", "2015,1"), {"period": "mmwr"}, "2014-12-27", [7, 14], [0, 7]),
        (rows("iso_week,year", "1,2021", "53,2020"), {}, "2020-12-27", [7, 14], [0, 7]),
        (rows("month", "2020-01", "2020-02"), {}, "2019-12-31", [31, 60], [0, 31]),
        (rows("x", "2019-12", "2020-01"), {}, "2019-11-30", [31, 62], [0, 31]),
        (rows("x", "Jan 2020", "March 2020"), {}, "2019-12-31", [31, 91], [0, 60]),
        (rows("month", "Jan-20", "Feb-20"), {}, "2019-12-31", [31, 60], [0, 31]),
        (rows("year,month", "2020,Feb"), {}, "2020-01-31", [29], [0]),
        (rows("day,month,year", "28,2,2020", "1,3,2020"), {}, "2020-02-26", [2, 4], [0, 2]),
        (rows("x", "2020-02-01"), {"period": "month"}, "2020-01-31", [29], [0]),
        (rows("x", "2020-03-09"), {"period": "next:7"}, "2020-03-08", [7], [0]),
        (rows("t", 7, 21), {"period": 7}, None, [7, 21], [0, 14]),
        (rows("x", "2020-W11", "2020-W12"), {"time_unit": "weeks"}, "2020-03-08", [1, 2], [0, 1]),
        (rows("week", 1, 2), {"time_unit": "days"}, None, [7, 14], [0, 7]),
        (rows("t", 1, 4, 5), {"since": 4}, None, [4, 5], [1, 4]),
        ("t,in_bed\n1,5\n2,1\n3,-2\n4,4\n", {"negative": "merge"}, None, [3, 4], [0, 3]),
        (
            pd.DataFrame({"in_bed": [3, 2]}, pd.period_range("2020-01", periods=2, freq="M")),
            *({}, "2019-12-31", [31, 60], [0, 31]),
        ),
    ],
)
def test_a_row_knows_its_period(read, data, options, origin, t, before):
    found = read(data, change=True, **options)
    assert (found.origin, found.t.tolist(), found.before.tolist()) == (origin, t, before)


def test_weeks_against_pythons_calendar():
    generator = random.Random(0)
    for _ in range(300):
        day = datetime.datetime(1990, 1, 1) + datetime.timedelta(generator.randrange(20_000))
        week = numbered_period(*day.isocalendar()[:2], "week")
        assert week.before < day <= week.end and week.end.isoweekday() == 7


def test_a_running_total_by_its_increases(read):
    with pytest.warns(hamc.HamcWarning, match="missing, and left out, in line 4"):
        found = read("t,in_bed\n1,5\n2,7\n3,\n5,17\n6,18\n", change=True, total=True, until=5)
    assert [part.tolist() for part in found[:3]] == [[2, 5], [2, 10], [1, 2]]


@pytest.mark.parametrize(
    ("data", "options", "said"),
    [
        (LONG, {}, "column 'state' holds 'Ohio'.*--where state=Ohio"),
        (rows("t,age", "1,10", "1,20", "2,10", "2,20"), {}, "--where age=10"),
        (rows("t,country", "1,Peru", "2,Chile"), {}, "--where country=Peru"),
        (LONG, {"where": {"state": "Ohoi"}}, "Did you mean 'Ohio'"),
        (LONG, {"where": {"state": "Ohio", "fips": 9}}, "among the rows chosen"),
        (LONG, {"where": {"fips": 9}, "since": "2021-01-01"}, "no row lies between"),
        (
            LONG.replace(",4\n", ",four\n"),
            {"where": {"fips": 39}},
            "line 6, column 'in_bed': 'four'",
        ),
        (LONG.replace("01,Ohio", "01,x,Ohio"), {"where": {"state": "Ohio"}}, "line 2: 5 cells"),
        (WIDE, {}, "wide.*value"),
        (WIDE, {"column": "value"}, "several series.*--where"),
        (
            WIDE.replace(",2,", ",x,"),
            {"column": "value", "where": {"Lat": 41.9}},
            "line 2, column '2/29/20': 'x'",
        ),
        (rows("year,week,time", "2020,1,0"), {}, "--time year,week or --time time"),
        (rows("year,week", "2020,52", "2021,1"), {"time": "week"}, "--time year,week"),
        (rows("x", "2020-01", "2020-02"), {}, "a week or a month.*--period"),
        (rows("x", "201552", "201601"), {}, "a week apart.*--period"),
        (rows("x", "2021-W53"), {}, "line 2, column 'x': '2021-W53'"),
        (rows("x", *(f"2020-0{m}-01" for m in "123")), {"change": True}, "--period month"),
        (rows("week_start", 7, 14, 21), {"change": True}, "--period next:7"),
        (rows("week", 51, 52, 1), {}, "line 4.*new year"),
        (rows("Datum", "31.03", "01.04"), {}, "line 2.*'31.03'.*no year"),
        (rows("date", 200331, 200401), {"origin": 200331}, "no separators"),
        (rows("date", 1583020800), {"origin": 1583020800}, "seconds since 1970"),
        (rows("week", 2020.52, 2021.01), {"origin": 2020}, "a year and a week"),
        (rows("x", "2016-17", "2017-18", "2018-19"), {}, "a season"),
        (rows("x", "Jan-20", "Feb-20"), {}, "a day or a month.*--period month"),
        ("t,in_bed\n1,850\n2,1.200\n", {}, "line 3.*1.2 or 1200.*--decimal"),
        ("день,боль\n1,2\n".encode("cp1251"), {"column": "боль"}, "--encoding"),
        (rows("year", 1990, 1991), {}, "--origin 1990"),
        ("t,x,x\n1,2,3\n", {"column": "x"}, "position: 2 or 3"),
        (b"PK\x03\x04 and no more", {}, "cannot be read as a workbook"),
        (b"\xd0\xcf\x11\xe0", {}, "Save it as .xlsx"),
        (LONG, {"time_unit": "fortnights"}, "unknown unit"),
    ],
)
def test_a_doubt_is_named_with_its_option(read, data, options, said):
    with pytest.raises(hamc.InputError, match=said):
        read(data, **options)


@pytest.mark.parametrize(
    ("data", "options", "said", "last"),
    [
        (rows("t", 7, 14, 21, 35), {}, "line 5.*cover 14.*--period 7", 35),
        (rows("x", "201652", "201701"), {}, "taken as ISO's.*--period mmwr", 14),
        (rows("x", "12/21/68", "12/28/68", "1/4/69"), {"period": 7}, "out of order", 36525),
        (rows("id,fecha", "1,2020-03-01", "2,2020-03-05"), {}, "--time fecha", 2),
        (rows("dep,jour", "01,2020-03-01", "01,2020-03-05"), {}, "'jour' is taken", 8),
        (rows("t,age", "1,old", "1,All"), {"repeats": "sum"}, "line 3.*'All' is added", 1),
        (rows("t,town", "1,Ayr", "2,", "1,Ely"), {"where": {"town": "Ayr"}}, "merged cell", 1),
        ("t  in_bed  dead\n1  5  1\n2     2\n", {}, "missing in line 3.*NA", 2),
        ("t,in_bed\n1,5\n2,-999\n", {}, "line 3.*--negative drop", 2),
        ('"t" "in_bed"\n"1" 5 3\n"2" 9 2\n', {}, "row name", 9),
        ("t,total\n1,1\n2,4\n3,9\n4,9\n", {"column": "total"}, r"increase\(total\)", 4),
        ("t,in_bed\n1,1\n2,9\n3,2\n", {"total": True}, "no running total", 3),
    ],
)
def test_a_likely_reading_is_said(read, data, options, said, last):
    with pytest.warns(hamc.HamcWarning, match=said):
        assert read(data, change=True, **options).t[-1] == last


def test_rows_without_a_value_do_not_set_the_origin(read):
    with pytest.warns(hamc.HamcWarning, match="line 2"):
        assert read("date,in_bed,x\n2020-03-01,,1\n2020-03-05,2,1\n").origin == "2020-03-05"


def test_a_row_past_the_end_of_a_sheet(read):
    sound, damaged = ZipFile(io.BytesIO(workbook(a=[["t", "in_bed"], [1, 2]]))), io.BytesIO()
    with ZipFile(damaged, "w") as book:
        for name in sound.namelist():
            book.writestr(name, sound.read(name).replace(b'row r="2"', b'row r="99999999999"'))
    with pytest.raises(hamc.InputError, match="a row's number"):
        read(damaged.getvalue())


def test_workbooks(read):
    day, header = datetime.datetime, ["date", "in_bed"]
    daily = [["Title"], [], header, [day(2020, 3, 4), 1.226], [day(2020, 4, 4), 8]]
    found = read(workbook(notes=[["About"]], daily=daily))
    assert (found.origin, found.t.tolist(), found.values.tolist()) == (
        "2020-03-04",
        [0, 31],
        [1.226, 8],
    )
    both = workbook(daily=daily, monthly=[header, [day(2020, 2, 1), 3]])
    assert read(both, sheet="monthly").origin == "2020-02-29"
    for data, said in (
        (both, "--sheet"),
        (workbook(a=[header, [1, 2], [2, "#DIV/0!"]]), "'a', line 3, column 'in_bed': '#DIV/0!'"),
        (workbook(a=[header, [1, "1.226"]]), "may be 1.226 or 1226"),
        (workbook(a=[header, ["03/04/2020", 1]]), "ambiguous date"),
        (workbook(a=[header, [1, 2], [2, day(2020, 1, 2)]]), "line 3.*not a finite number"),
    ):
        with pytest.raises(hamc.InputError, match=said):
            read(data)
