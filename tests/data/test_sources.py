"""Passing over lines unparsed loses no row that is chosen."""

import pytest

from hamc._data.sources import chosen_rows, loose_key_of


@pytest.mark.parametrize("label", ["Ward 7", "ward_7", "Ward ７", "Ward ⁷", "第７"])
def test_a_label_that_ends_in_a_digit(label):
    text = f"place,kind,n\nWard 17,a,1\n{label},a,2\n{label},b,3\nWard 70,a,4\n"
    choices = {0: frozenset([loose_key_of(label)]), 1: frozenset("a")}
    rows = chosen_rows(text, ",", (1, ["place", "kind", "n"]), choices)
    assert list(rows) == [(3, [label, "a", "2"])]
