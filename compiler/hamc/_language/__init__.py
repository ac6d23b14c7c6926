"""Model text becomes a `System` of sympy expressions."""
