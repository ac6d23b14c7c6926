"""Stage 3: a `Program` becomes C, through the templates."""
