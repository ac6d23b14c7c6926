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
        (LONG, {"change": True}, "column 'state' holds 'Ohio'.*--where state=Ohio"),
        (rows("t,age", "1,10", "1,20", "2,10", "2,20"), {"change": True}, "--where age=10"),
        (rows("t", 1, 3, 6), {"missing": "zero", "period": 2}, "line 4.*whole number of periods"),
        (rows("t", 1, 2), {"missing": "zero", "total": True}, "running total"),
        (rows("t", 1, 2, 10**9), {"missing": "zero"}, "limit"),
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
        (rows("week", 2020.52, 2021.01), {"origin": 2020}, "a year and a week"),
        (rows("x", "2016-17", "2017-18", "2018-19"), {}, "a season"),
        (rows("x", "Jan-20", "Feb-20"), {}, "a day or a month.*--period month"),
        ("t,in_bed\n1,850\n2,1.200\n", {}, "line 3.*1.2 or 1200.*--decimal"),
        ("день,боль\n1,2\n".encode("cp1251"), {"column": "боль"}, "--encoding"),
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
        (rows("t", 7, 14, 21, 35), {}, "line 5.*cover 14.*--missing zero.*--period 7", 35),
        ("t,in_bed\n1,2\n3,1\n6,1\n", {"period": 1}, "line 3.*--missing zero", 6),
        (rows("t", 2, 4, 8), {"missing": "zero"}, "taken to be 2.*--period 2", 8),
        (rows("x", "2020-W11"), {"period": "month"}, "--period month is not used", 7),
        (rows("t", 1, 2), {"date_order": "dmy"}, "--date-order is not used", 2),
        (rows("x", "2020-01-30", "Feb 2020"), {}, "some times are dates", 60),
        ({"t": [1, 2], "in_bed": [3, 1]}, {"sheet": "a"}, "`sheet` is not used", 2),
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


@pytest.mark.parametrize(
    ("data", "options", "said", "t"),
    [
        (rows("t,flask", "1,A", "1,B", "2,A", "2,B"), {}, "flask.*replicates", [1, 1, 2, 2]),
        (rows("t,location", "1,A", "1,B", "2,A"), {}, "location.*replicates", [1, 1, 2]),
        (rows("t,country", "1,Peru", "2,Chile"), {}, "--where country=Peru", [1, 2]),
        (rows("time", 200111, 200112, 200201), {}, "plain numbers.*--origin", [0, 31, 62]),
        (rows("t", 200101, 200201), {}, "a plain number|--origin 200101", [200101, 200201]),
        (rows("t", 200153, 200253), {}, "a plain number|--origin 200153", [200153, 200253]),
        (rows("seconds", 200110, 200120), {}, "a plain number|--origin 2001", [200110, 200120]),
        (rows("year", 1990, 1991), {}, "--origin 1990", [1990, 1991]),
        (rows("t", 200101, 200120), {}, "plain number|--origin 200101", [200101, 200120]),
        (rows("x", 200101, 200102), {}, "plain number|--origin 200101", [200101, 200102]),
        (rows("date", 200101, 200102, 200105), {"origin": 200100}, "no separators", [1, 2, 5]),
        (rows("date", 1583020800), {"origin": 1583020790}, "seconds since 1970", [10]),
    ],
)
def test_doubtful_numbers_are_read_as_they_stand(read, data, options, said, t):
    with pytest.warns(hamc.HamcWarning, match=said):
        assert read(data, **options).t.tolist() == t


@pytest.mark.parametrize("copies", [1, 2])
def test_a_group_that_is_the_sum_of_the_others(read, copies):
    generator = random.Random(copies)
    parts = [f"{t},{name},{generator.randrange(50)}\n" for t in range(1, 9) for name in "abc"]
    text = "t,group,in_bed\n" + "".join(parts)
    totals = read(text, repeats="sum").values
    text += "".join(part.replace(",", ",sub", 1) for part in parts) * (copies - 1)
    text += "".join(f"{t},Land,{total}\n" for t, total in enumerate(totals, 1))
    with pytest.warns(hamc.HamcWarning, match="'Land'.*sum of the other groups"):
        read(text, repeats="sum")


@pytest.mark.parametrize(
    ("data", "options", "t", "values"),
    [
        ("t,in_bed\n4,2\n1,3\n2,\n", {}, [1, 2, 3, 4], [3, 0, 0, 2]),
        (rows("t", 2, 3), {"since": 1, "until": 4}, [1, 2, 3, 4], [0, 9, 8, 0]),
        (rows("t", 1, 2, 5), {"since": 3}, [3, 4, 5], [0, 0, 9]),
        (rows("x", "2020-03-01", "2020-03-03"), {"period": 1}, [1, 2, 3], [9, 0, 8]),
        (rows("x", "2020-W11", "2020-W13"), {}, [7, 14, 21], [9, 0, 8]),
        (rows("x", "Jan 2020", "Mar 2020"), {"until": "Apr 2020"}, [31, 60, 91, 121], [9, 0, 8, 0]),
        (rows("t,g", "1,a", "1,b", "2,a", "4,b"), {"repeats": "sum"}, [1, 2, 3, 4], [17, 9, 0, 8]),
    ],
)
def test_absent_rows_as_zeros(read, data, options, t, values):
    found = read(data, change=True, missing="zero", **options)
    assert (found.t.tolist(), found.values.tolist()) == (t, values)
    assert found.before[1:].tolist() == t[:-1]


@pytest.mark.parametrize("other", ["Sao Tome", "SÃO-TOMÉ", "São  Tomé", "Sao_Tome.", "SaoTome"])
def test_another_spelling_of_a_chosen_value(read, other):
    text = rows("t,town", "1,São Tomé", "1,Ely", f"2,{other}", "3,São Tomé")
    with pytest.warns(hamc.HamcWarning, match=f"spelled '{other}'"):
        assert read(text, where={"town": "São Tomé"}).t.tolist() == [1, 3]
    assert read(text, where={"town": ["São Tomé", other]}).t.tolist() == [1, 2, 3]


@pytest.mark.parametrize("rest", ["1,85,\n2,1,200,\n", "1,85\n2,1,200\n", "1,850,\n2,1,200\n"])
def test_a_number_that_spills_into_an_empty_column(read, rest):
    with pytest.warns(hamc.HamcWarning, match="line 3: 1,200 is read as two cells"):
        read("t,in_bed,note\n" + rest)
    assert read("t,in_bed,tests\n1,3,\n2,5,200\n").values.tolist() == [3, 5]


def test_hours_with_an_offset_pass_midnight(read):
    start = datetime.datetime.fromisoformat("2021-07-01T22:00-03:00")
    times = [(start + datetime.timedelta(hours=n)).isoformat() for n in range(4)]
    assert read(rows("x", *times), time_unit="hours").t == pytest.approx([0, 1, 2, 3])
    with pytest.warns(hamc.HamcWarning, match="UTC"):
        assert read(rows("x", *times), since=times[2]).values.tolist() == [9, 8]


def test_what_a_workbook_holds_beside_its_values(read):
    def edited(cells, edit):
        book, saved = openpyxl.load_workbook(io.BytesIO(workbook(a=cells))), io.BytesIO()
        edit(book)
        book.save(saved)
        return saved.getvalue()

    header = ["date", "in_bed"]
    weekly = [[datetime.datetime(2021, 4, 24) + datetime.timedelta(7 * n), 1] for n in range(3)]
    assert read(workbook(monthly=[header, *weekly])).t.tolist() == [0, 7, 14]
    mac = edited([header, [42000, 1]], lambda b: setattr(b, "epoch", datetime.datetime(1904, 1, 1)))
    assert read(mac).origin == "2018-12-28"
    with pytest.warns(hamc.HamcWarning, match="formulas in A3, B3 have no stored value"):
        read(workbook(a=[header, [1, 2], ["=A2+1", "=B2*2"]]))
    towns = [["town", "t", "in_bed"], ["Ayr", 1, 5], [None, 2, 6], ["Ely", 1, 7], [None, 2, None]]
    merged = edited(towns, lambda b: [b["a"].merge_cells(r) for r in ("A2:A3", "A4:A5", "C4:C5")])
    assert read(merged, time="t", where={"town": "Ayr"}).values.tolist() == [5, 6]
    with pytest.warns(hamc.HamcWarning, match="missing, and left out, in line 5"):
        assert read(merged, time="t", where={"town": "Ely"}).values.tolist() == [7]
