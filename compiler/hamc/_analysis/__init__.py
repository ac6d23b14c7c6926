"""Stage 6: what is learnt from many evaluations: the choice of ħ, and sweeps."""
