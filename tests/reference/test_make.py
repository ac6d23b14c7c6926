"""The program that writes the reference files."""

from oracles import REFERENCE, read_rows, reference_solution, scaled_error
from reference.make import rows_of
from reference.problems import PROBLEMS
from reference.recursions import TABLES


def test_every_file_has_its_recipe():
    """The README says where the files in boundary/ come from."""
    files = [path for path in REFERENCE.glob("*/*.csv") if path.parent.name != "boundary"]
    assert {path.stem for path in files} == {*PROBLEMS, *TABLES}


def test_a_solution_is_fresh():
    rows = rows_of("sir_ab")
    found = [[float(row[state]) for row in rows] for state in "SIR"]
    assert scaled_error(found, reference_solution("sir_ab")[1]) < 1e-12


def test_a_table_is_fresh():
    assert rows_of("sir_tables") == read_rows(REFERENCE / "papers" / "sir_tables.csv")
