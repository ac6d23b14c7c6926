"""`hamc control`: the adjoint equations of a model with a cost, and its best controls."""
