"""Calls a model's library and wraps the results.

It needs numpy and cffi alone, and imports nothing of hamc but a few plain modules beside it:
an exported Python package is a copy of these with the model's C.
"""
