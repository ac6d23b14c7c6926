"""Stage 7: results as tables and figures."""
