"""Estimates parameters from data, on the compiled solver."""
