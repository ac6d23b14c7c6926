"""Solves for many sets of parameters, here or on a cluster."""
