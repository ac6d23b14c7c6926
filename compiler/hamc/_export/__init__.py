"""Hands over the C, alone or as a Python package."""
