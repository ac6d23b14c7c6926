"""Several models, orders or scenarios in one table and one figure."""
