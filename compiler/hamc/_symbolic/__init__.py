"""Beside stage 3: a `Program` run on exact values, for the printed terms and the checks."""
