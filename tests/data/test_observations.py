import datetime
import random

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import hamc
from oracles import mutated

CLEAN = "day,in_bed\n1,3.5\n2,8\n14,1226\n"
VALUES = [3.5, 8, 1226]


@pytest.mark.parametrize(
    "data",
    [
        CLEAN.encode("utf-8-sig"),
        CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        ("Grippe à l'école\n\n" + CLEAN).encode("cp1252"),
        ("Грипп\n" + CLEAN).encode("cp1251"),
        CLEAN.replace("\n", "\r"),
        "sep=;\nDay;In Bed\n1;3,5\n2;8\n14;1.226\n;\n",
        "day;in_bed\n1;3,5\n2;8\n14;1\u00a0226\n",
        'day,in_bed\n1,3.5\n2,8\n14,"1,226"\n',
        'day,in_bed\n1,"3,5"\n2,8\n14,1226\n',
        '"DAY" , "in_bed (boys)",\n\n1, 35e-1,\n   \n2, ８,\n14, 1226.0,',
        "day  in_bed\n1  3.5\n2  8\n14  1226\n",
        "# day,in_bed\n1,3.5\n2,8\n14,1226\n",
        "```csv\n" + CLEAN + "```\n",
        "Variable,in_bed\nExported,2024-01-31\n,\n" + CLEAN,
        'day,note,in_bed\n1,"a, b\nc",3.5\n2,,8\n14,x,1226\n',
    ],
)
def test_files_as_people_save_them(read, data):
    found = read(data)
    assert_array_equal([found.t, found.values], [[1, 2, 14], VALUES])


@pytest.mark.parametrize(
    "spelling",
    [
        *"%Y-%m-%d %d/%m/%Y %m/%d/%Y %d.%m.%Y %Y/%m/%d %d-%b-%y %Y%m%d %d/%m/%y".split(),  # noqa: SIM905
        "%d %B %Y",
        '"%a, %b %dth, %Y"',
        "%m/%d/%Y 12:00 AM",
        "%Y-%m-%dT00:00:00+01:00",
        None,
    ],
)
def test_dates(read, spelling):
    days = [datetime.date(1978, 1, 21) + datetime.timedelta(n) for n in (1, 2, 14)]
    cells = [day.strftime(spelling) if spelling else day.toordinal() - 693594 for day in days]
    text = "date,in_bed\n" + "".join(f"{c},{v}\n" for c, v in zip(cells, VALUES, strict=True))
    assert (read(text).t.tolist(), read(text).origin) == ([0, 1, 13], "1978-01-22")
    assert read(text, origin="1978-01-21").t.tolist() == [1, 2, 14]


def test_options_settle_what_is_ambiguous(read):
    dates = "date,in_bed\n03/04/2020,1\n04/04/2020,2\n"
    assert read(dates, date_order="dmy").t.tolist() == [0, 1]
    assert read(dates, date_order="mdy").t.tolist() == [0, 31]
    assert read("day;in_bed\n1;1.226\n", decimal=",").values[0] == 1226
    assert read("year,in_bed\n1990,1\n", origin=1988).t == 2
    assert read("день,больные\n1,2\n".encode("cp1251"), "Больные", encoding="cp1251").values[0] == 2
    assert read("in_bed,week\n5,2\n", time="Week").t == 2


@pytest.mark.parametrize(
    ("data", "said"),
    [
        ("date,in_bed\n03/04/2020,1\n", "line 2.*ambiguous date: 2020-04-03 or 2020-03-04"),
        ("date,in_bed\n13/04/2020,1\n04/14/2020,1\n", "line 3.*another order"),
        ("date,in_bed\n2020-02-30,1\n", "line 2.*neither a number nor a date"),
        ("day;in_bed\n1;1.226\n", "line 2.*may be 1.226 or 1226"),
        ('day,in_bed\n1,"1,226"\n', "line 2.*may be 1226 or 1.226"),
        ("day;in_bed\n1;1,5\n2;2.5\n", "another decimal mark"),
        ("day,in_bed\n1,3,5\n", "line 2: 3 cells under 2"),
        ("day,in_bed\n1,inf\n", "line 2.*not a finite number"),
        ("day,in_bed\n1,1e999\n", "line 2.*not a finite number"),
        ("day,in_bed\n1,2\n2,#DIV/0!\n", "line 3.*not a finite number"),
        ("day,in_bed\n1,2\n2,10²\n", "line 3.*not a finite number"),
        ("day,in_bed\n1,2\n,3\n", "line 3.*time is missing"),
        ("day,in_bed\n-1,2\n", "line 2.*before the model's start"),
        ('day,in_bed,note\n1,2,"oops\n2,3,\n3,4,x"\n', "quote opened on line 2"),
        ("day,inbd\n1,2\n", "Did you mean 'inbd'"),
        ("day,in_bed,In Bed ,in_bed\n1,2,3,4\n", "2 columns"),
        ("in_bed,x\n1,2\n", "both time and observed"),
        ("day,in_bed\n#REF!,2\n2,3\n3,4\n", "line 2.*not a finite number"),
        (",day,in_bed\n0,1,2\n", "--time day"),
        ("day,in_bed\n", "no rows"),
        ("day,in_bed\n1,\n", "has no values"),
        ("", "no table"),
        ({"t": [1, 2], "in_bed": [1]}, "one length"),
        (42, "data is a CSV"),
    ],
)
def test_what_is_unclear_is_refused_with_its_cause(read, data, said):
    with pytest.raises(hamc.InputError, match=said):
        read(data)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (CLEAN + "15,n/a\n16,\n17,:\n", "missing, and left out, in line 5, line 6"),
        (CLEAN + "Total,1237.5\n", r"left out: line 5 \('Total'\)"),
        (CLEAN.replace("bed\n", "bed\ndays,boys\n"), r"left out: line 2 \('days'\)"),
        (",day,in_bed\n,1,3.5\n,2,8\n,3,1226\n,Total,9\n", "left out: line 5"),
        ("0,7\n" + CLEAN, r"left out: line 1 \('0'\)"),
        ("in_bed,day\n3.5,1\n8,2\n1226,3\n", "'day' is taken as the time"),
        (CLEAN + "#15,3\n", "left out: line 5"),
    ],
)
def test_no_row_is_left_out_in_silence(read, data, said):
    with pytest.warns(hamc.HamcWarning, match=said):
        assert_array_equal(read(data).values[:3], VALUES)


def test_arrays_and_frames(read):
    t, frame = [1, 2, 14], pd.DataFrame({"day": [1, 2, 14], "in_bed": VALUES})
    for data in (
        (t, VALUES),
        np.transpose([t, VALUES]),
        {"day": frame["day"][::1], "in_bed": np.array(VALUES, np.float32)},
        frame,
        frame.set_index("day"),
        frame.set_index("day")["in_bed"],
        frame.to_records(index=False),
    ):
        assert_array_equal([read(data).t, read(data).values], [t, VALUES])
    dated = pd.DataFrame(
        {"in_bed": VALUES}, pd.date_range("2020-03-28", periods=3, tz="Europe/Paris")
    )
    assert read(dated).t.tolist() == [0, 1, 2]


PIECES = [*',;\t"\n .-/#e0', "\r", "\0", "NaN", "1e400", "9" * 30, "Total", "é", "²", "٣", "T", ":"]
SAMPLES = [
    CLEAN,
    "Title\ndate;in_bed\n22.01.1978;3,5\n23.01.1978;8\n",
    "date,in_bed\n22 Jan 1978,3\n",
    "year,week,in_bed\n2020,53,3\n2021,1,8\n",
    "place,week,in_bed\nAyr,2020-W11,3\nAyr,2020-W13,8\n",
]
OPTIONS = [
    *({}, {}, {}, {"change": True}, {"change": True, "total": True, "negative": "merge"}),
    *({"origin": "fit"}, {"until": "2021-01-05"}, {"period": "mmwr"}, {"repeats": "sum"}),
]


@pytest.mark.filterwarnings("ignore::hamc.HamcWarning")
def test_damaged_files_are_read_or_refused(read):
    generator, accepted = random.Random(0), 0
    for _ in range(800):
        try:
            text = mutated(generator, generator.choice(SAMPLES), PIECES)
            found = read(text, **generator.choice(OPTIONS))
        except hamc.InputError:
            continue
        assert np.isfinite(found.t).all() and not np.isinf(found.values).any()
        accepted += 1
    assert 55 < accepted < 745
