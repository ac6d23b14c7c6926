"""Reads tables of observations and of parameter sets, as people save them."""
