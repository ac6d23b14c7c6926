"""A `Program` becomes C, through the templates."""
