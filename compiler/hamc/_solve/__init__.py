"""The figures of solutions against time."""
