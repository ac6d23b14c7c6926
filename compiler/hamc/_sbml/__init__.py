"""Translates SBML into model text, so that it takes the one path in.

file → document (libsbml) → Network → the same in the language's terms → text
"""
