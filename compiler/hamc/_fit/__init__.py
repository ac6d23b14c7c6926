"""Stage 8: estimates parameters from data, on the compiled solver."""
