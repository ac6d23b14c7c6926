"""Boundary-value problems: their model, their series, and its exact terms."""
