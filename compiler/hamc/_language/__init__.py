"""Stage 1: model text becomes a `System` of sympy expressions."""
