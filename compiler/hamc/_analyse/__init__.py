"""R0, equilibria, their stability, and their branches along a parameter."""
