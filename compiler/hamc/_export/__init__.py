"""Stage 9: hands over the C, alone or as a Python package."""
