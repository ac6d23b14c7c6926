"""The order of the method, with the error test switched off and steps of one length."""

import mpmath
import numpy as np
import pytest

import hamc

LENGTHS = np.array([13.0, 11.0, 9.0, 7.0])


@pytest.mark.parametrize("order", [1, 0.6])
def test_the_error_falls_like_the_sixteenth_power_of_the_step(order):
    """f is a polynomial of degree 15 on each step. With memory, a length is a power of sqrt(2), so
    the frequency is varied in its place. The switch keeps Taylor's method out."""
    model = hamc.parse(f"D^{order} y = cos(w*t)*step(t + 1); y(0) = -1; w = 1")
    t, errors = np.linspace(8, 12, 41), []
    for w in LENGTHS:
        found = model.solve(t, {"w": w}, rtol=0.5, atol=1e6, max_step=1, check=False)["y"]
        true = [x**order * mpmath.hyp1f1(1, 1 + order, 1j * w * x).real for x in t]
        errors.append(
            w**order
            * np.abs(found + 1 - np.array(true, float) / float(mpmath.gamma(1 + order))).max()
        )
    assert 14 < np.polyfit(np.log(LENGTHS), np.log(errors), 1)[0] < 17.5
