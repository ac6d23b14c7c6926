"""How a solution depends on the parameters: by derivatives, or over ranges."""
