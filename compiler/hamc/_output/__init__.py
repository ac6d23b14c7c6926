"""A result as tables, formulas, figures and notes, and the writers of those."""
