"""Summarises a model, and tests its invariants."""
