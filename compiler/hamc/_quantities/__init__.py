"""What `--show` offers beyond the model's own names: R0, Rt, equilibria, peaks and integrals."""
