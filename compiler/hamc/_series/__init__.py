"""The public `Series`: the choice of ħ, and its figures."""
