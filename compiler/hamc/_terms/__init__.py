"""The terms of a series, as formulas."""
