"""A matrix means the same in every layout, and hamc says what it leaves out."""

import io
import random

import numpy as np
import openpyxl
import pytest

import hamc
from hamc._data.matrices import read_matrix

C = [[7, 2.5, 1], [3, 6, 0.5], [4, 8, 9]]
PLAIN = "7,2.5,1\n3,6,0.5\n4,8,9\n"


def labelled(header, *labels):
    lines = zip(labels, PLAIN.splitlines(), strict=True)
    return header + "".join(f"{label},{line}\n" for label, line in lines)


def pairs(header, *labels):
    cells = ((a, b, C[i][j]) for i, a in enumerate(labels) for j, b in enumerate(labels))
    return header + "".join(f"{a},{b},{value}\n" for a, b, value in cells)


@pytest.mark.parametrize(
    "text",
    [
        PLAIN,
        PLAIN.replace("\n", ",\n"),
        "Contacts, by age\n\n" + PLAIN,
        "Contacts,2020\n" + PLAIN,
        "Contacts, by age\n" + PLAIN.replace(",", "  "),
        "Contacts, by age\n" + PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", ";").replace(".", ","),
        PLAIN.replace(",", "|").replace(".", ","),
        PLAIN.replace(",", " ").replace(".", ","),
        "# a remark\na,b,c\n" + PLAIN,
        labelled("", *"abc"),
        labelled("a,b,c\n", *"abc"),
        labelled("V1,V2,V3\n", 1, 2, 3),
        labelled("age,0,18,70\n", 0, 18, 70),
        labelled("Title\nage,0,18,70+\n", 0, 18, "70+"),
        labelled("age,0-17,18-69,70+\n", "0-17", "18-69", "70+"),
        labelled("0,18,70\n", 0, 18, 70),
        labelled(",0,1,2\n", 0, 1, 2),
        labelled(",0,1,2\n", *"abc"),
        pairs("from,to,value\n", *"zya"),
        pairs("", *"zya"),
        pairs("i,j,contacts\n", 0, 18, 70),
        pairs("from,to,value\n", *"zya").replace(",", ";").replace(".", ","),
        pairs("", *"zya").replace(",", "\t").replace(".", ","),
        labelled(",a,b,c\n", *"abc").replace(",", ";").replace(".", ","),
    ],
)
def test_layouts(write, text):
    assert read_matrix(write(text, "c.csv")).tolist() == C


@pytest.mark.parametrize(
    ("text", "said", "values"),
    [
        (",a,b\nb,3,4\na,1,2\n", "order of the columns: a, b", [[1, 2], [3, 4]]),
        (",a,b\nb,3,4\nA.,1,2\n", "different labels", [[3, 4], [1, 2]]),
        ("from,to,n\na,b,2\nb,b,4\n", "taken as 0: 'a,a', 'b,a'", [[0, 2], [0, 4]]),
        ("to,from,n\na,a,1\nb,a,2\nb,b,4\n", "taken as 0: 'b,a'", [[1, 2], [0, 4]]),
        ("1,1,5\n1,2,6\n2,1,7\n2,2,8", "from,to", [[1, 1, 5], [1, 2, 6], [2, 1, 7], [2, 2, 8]]),
        (PLAIN + "Source: a survey\n", "left out: line 4", C),
        (PLAIN.replace("7,2.5", "7x,2.5x"), "first row", C[1:]),
        (PLAIN.replace("3", "x"), "first column", [row[1:] for row in C]),
    ],
)
def test_a_doubtful_layout_is_said(write, text, said, values):
    with pytest.warns(hamc.HamcWarning, match=said):
        assert read_matrix(write(text, "c.csv")).tolist() == values


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("1,2,3\n4,5\n7,8,9\n", "line 2.*no gaps"),
        ("1,2\n3,4,5\n6,7,8\n", "line 1.*no gaps"),
        ("1,2,3\n4,5,6\n7,8,x\n", "line 3.*not a finite number"),
        ("from,to,n\na,b,1\na,b,2\n", "line 3.*twice"),
        ("n,from,to\n1,a,a\n2,a,b\n", "rows of from,to,value"),
        ("a,b\n", "no table|no row of numbers"),
    ],
)
def test_what_is_no_matrix_is_refused(write, text, said):
    with pytest.raises(hamc.InputError, match=said):
        read_matrix(write(text, "c.csv"))


def test_a_label_may_end_in_a_number(write):
    assert read_matrix(write("under 5,3\nover 5,4\n", "c.csv")).tolist() == [[3], [4]]


def test_a_labelled_vector_and_a_workbook(write):
    assert read_matrix(write("young,5\nold,7\n", "n.csv")).tolist() == [[5], [7]]
    book, saved = openpyxl.Workbook(), io.BytesIO()
    for row in (["Contacts"], [], *C):
        book.active.append(row)
    book.save(saved)
    assert read_matrix(write(saved.getvalue(), "c.xlsx")).tolist() == C


def test_random_matrices_in_random_layouts(write):
    generator = random.Random(0)
    for seed in range(200):
        size = generator.randint(2, 5)
        values = np.random.default_rng(seed).uniform(0, 20, (size, size)).round(2)
        labels = [generator.choice(["{}", "g{}", "{}+"]).format(5 * n) for n in range(size)]
        rows = [list(map(str, row)) for row in values.tolist()]
        if generator.random() < 0.6:
            rows = [[label, *row] for label, row in zip(labels, rows, strict=True)]
            rows.insert(0, generator.choice([["age"], []]) + labels)
        separator, end = generator.choice(",;\t| "), generator.choice(["\n", "\r\n"])
        lines = [separator.join(row) + separator * (seed % 2) for row in rows]
        text = end.join(generator.choice([[], ["Contacts per day"]]) + lines)
        found = read_matrix(write(text.encode(generator.choice(["utf-8-sig", "utf-16"])), "c.csv"))
        assert found.tolist() == values.tolist(), text


ROW_SUMS = 'index i, j = 1..{}\nx[i]\' = sum(j, C[i,j]); x[i](0) = 0\nC = matrix("c.csv")'


@pytest.mark.parametrize(
    ("text", "said", "sums"),
    [
        ("0,1,2\n" + PLAIN, "first row are taken as labels", [10.5, 9.5, 21]),
        ("5,18,70\n" + PLAIN, "first row are taken as labels", [10.5, 9.5, 21]),
        (labelled("", 0, 1, 2), "first column are taken as labels", [10.5, 9.5, 21]),
        (labelled("0,0,18,70\n", 0, 18, 70), "row and column are taken", [10.5, 9.5, 21]),
        (PLAIN + "1,1,1\n", "does not use row 4", [10.5, 9.5, 21]),
        ("1,2,3\n4,5,6\n7,8,9\n1,1,1\n", "does not use row 4", [6, 15, 24]),
    ],
)
def test_a_surplus_row_or_column_is_said_on_a_warm_start_too(write, text, said, sums):
    write(text, "c.csv")
    for _ in range(2):
        with pytest.warns(hamc.HamcWarning, match=said):
            found = hamc.load(write(ROW_SUMS.format(3))).solve(1)
        assert found.y.ravel() == pytest.approx(sums)


def test_a_first_row_that_the_model_needs_is_kept(write):
    write("0,1,2\n" + PLAIN, "c.csv")
    model = hamc.load(write("index j = 1..3\n" + ROW_SUMS.format(4).replace("i, j", "i")))
    assert model.solve(1).y.ravel() == pytest.approx([3, 10.5, 9.5, 21])


def test_a_row_of_units_does_not_hide_the_names_of_the_columns(write):
    path = write("age,young,old\n,per day,per day\nold,3,4\nyoung,1,2\n", "c.csv")
    with pytest.warns(hamc.HamcWarning, match="order of the columns"):
        assert read_matrix(path).tolist() == [[1, 2], [3, 4]]


def test_three_numbered_pairs_have_two_readings(write):
    with pytest.warns(hamc.HamcWarning, match="from,to,value"):
        read_matrix(write("i,j,c\n1,2,0.5\n2,3,0.25\n3,1,4\n", "c.csv"))
