"""Counts the modes that grow, for any operators, orders and delays.

Near an equilibrium, u = b f + c J^a f has a mode e^(st) for each zero of

    det(I - diag(k(s)) J(s)),    k(s) = b + c s^-a.

J(s) is the Jacobian, with a factor e^(-s d) on a term of delay d, and s^p on a derivative of order
p. With one operator and no such terms, the zeros follow from J's eigenvalues, as in Matignon's
theorem. Otherwise the argument principle counts them.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._base.newton import solve_each
from .._runtime.library import Array
from .matrices import Indices, blocks, condition, spectral_radius

Complex = NDArray[np.complexfloating[Any, Any]]

_TURN = 0.5  # the most that a factor of the determinant may change in a step, as a share of itself
_DOMINANT = 0.9  # a spectral radius that is safely below 1
_MOST_ENTRIES = 4_000_000  # of all the matrices along a path
_LOG_LIMIT = 1e5


class Uncountable(Exception):
    """The zeros cannot be counted. The argument says why."""


@dataclass(frozen=True)
class Characteristic:
    order: Array  # a, by state
    leap: Array  # b
    scale: Array  # c
    fractal: Array  # 1 for none
    delays: Array  # by term of J(s). The first has no delay and no power.
    powers: Array
    slopes: Array
    sizes: Array  # what J(0) would be if no terms cancelled

    @property
    def jacobian(self) -> Array:
        return np.asarray(self.slopes[self.powers == 0].sum(axis=0))

    @property
    def is_plain(self) -> bool:
        """J does not depend on s."""
        return not self.slopes[1:].any()

    @property
    def has_one_operator(self) -> bool:
        return not any(
            np.ptp(x) for x in (self.order, self.leap, self.scale, self.fractal) if len(x)
        )

    def part(self, kept: Indices) -> Characteristic:
        rows, terms = kept[:, np.newaxis], (self.delays, self.powers)
        operators = self.order[kept], self.leap[kept], self.scale[kept], self.fractal[kept]
        return Characteristic(
            *operators, *terms, self.slopes[:, rows, kept], self.sizes[rows, kept]
        )

    def parts(self) -> list[Characteristic]:
        """The determinant is the product of theirs."""
        return [self.part(block) for block in blocks(np.abs(self.slopes).sum(axis=0) > 0)]

    def zero_modes(self, margin: float) -> int:
        """How many eigenvalues of J(0) are 0, if its terms are in doubt by this share."""
        return sum(int(part._eigenvalues(margin)[1].sum()) for part in self.parts())

    def growing(self, margin: float, turn: float = 0.0) -> int:
        """The number of zeros with |arg s| < pi/2 + turn, apart from the zero modes."""
        angle = np.pi / 2 + turn
        return sum(
            part._by_eigenvalues(margin, angle)
            if part.has_one_operator and part.is_plain
            else part._by_winding(margin, angle)
            for part in self.parts()
        )

    def _eigenvalues(self, margin: float) -> tuple[Complex, NDArray[np.bool_]]:
        values = np.linalg.eigvals(self.jacobian).astype(complex)
        if condition(self.jacobian, self.sizes) * margin < 1:
            return values, np.zeros(len(values), bool)
        least = max(np.abs(values).min(), margin * float(spectral_radius(self.sizes)))
        return values, np.abs(values) <= least

    def _by_eigenvalues(self, margin: float, angle: float) -> int:
        """k(s) L = 1 for an eigenvalue L, so s^a = c L/(1 - b L)."""
        values, is_zero = self._eigenvalues(margin)
        rest = 1 - self.leap[0] * values
        if (np.abs(rest) < margin).any():
            raise Uncountable("the operator's leap has no solution here")
        powers = self.scale[0] * values / rest
        sheets = 2 * np.pi * np.arange(-(reach := int(self.order[0] / 2)), reach + 1)
        return int(
            (np.abs(np.add.outer(np.angle(powers[~is_zero]), sheets)) < self.order[0] * angle).sum()
        )

    def _by_winding(self, margin: float, angle: float) -> int:
        """Follows log s along a small arc and out on a ray. The large arc has a closed form."""
        if (self.fractal != 1).any():
            raise Uncountable("no test is known for a fractal order with unequal orders or delays")
        inner, outer = self._inner_radius(margin), self._outer_radius()
        inner = min(inner, outer - 1)
        ray = np.linspace(inner, outer, 8 + int(4 * (outer - inner) * self.order.max()))
        if delay := self.delays[self.slopes.any(axis=(1, 2))].max(initial=0):
            waves = 3 * delay * np.exp(min(outer, 100))
            self._require_room(waves)
            even = outer + np.log(np.linspace(0, 1, int(waves) + 2)[1:])
            ray = np.union1d(ray, even[even > inner])
        path = np.concatenate([inner + 1j * np.linspace(0, angle, 6)[:-1], ray + 1j * angle])
        far = solve_each(self._at_infinity(), self._matrices(path[-1:])[0])
        turns = (np.angle(np.linalg.eigvals(far)).sum() - self._phase_change(path)) / np.pi
        if not abs(turns - round(turns)) < 0.01 or round(turns) < 0:
            raise Uncountable("rounding errors hide the characteristic roots")
        return round(float(turns))

    def _matrices(self, logs: Complex, is_scaled: bool = False) -> Complex:
        """I - k J at s = exp(logs). Scaling divides each row by |k|, which keeps the phase."""
        k = (self.leap + self.scale * np.exp(-np.outer(logs, self.order)))[:, :, np.newaxis]
        slopes = self.slopes[0]
        if not self.is_plain:
            exponents = np.outer(logs, self.powers) - np.outer(np.exp(logs), self.delays)
            slopes = np.tensordot(np.exp(exponents), self.slopes, 1)
        matrices = np.eye(len(self.order)) - k * slopes
        return np.asarray(matrices / np.abs(k) if is_scaled else matrices)

    def _at_infinity(self) -> Array:
        return np.asarray(np.eye(len(self.order)) - self.leap[:, np.newaxis] * self.slopes[0])

    def _phase_change(self, path: Complex) -> float:
        """Each step is halved until the ratio of its two matrices is near the identity."""
        starts, ends, total = path[:-1], path[1:], 0.0
        for _ in range(64):
            self._require_room(len(starts))
            ratios = solve_each(self._matrices(starts, True), self._matrices(ends, True))
            if not np.isfinite(ratios).all():
                break
            factors = np.linalg.eigvals(ratios)
            is_short = (np.abs(factors - 1) < _TURN).all(axis=1)
            total += np.angle(factors[is_short]).sum()
            starts, ends = starts[~is_short], ends[~is_short]
            if not len(starts):
                return float(total)
            middles = (starts + ends) / 2
            starts, ends = np.concatenate([starts, middles]), np.concatenate([middles, ends])
        raise Uncountable("a characteristic root is on the boundary")

    def _outer_radius(self) -> float:
        """A log |s| past which I - k J stays near its limit, so that there is no zero."""
        inverse = np.abs(solve_each(self._at_infinity(), np.eye(len(self.order))))
        leaping = self.leap[:, np.newaxis] * np.abs(self.slopes)
        leaping[0] = 0
        if (
            leaping[self.powers > 0].any()
            or not spectral_radius(inverse @ leaping.sum(axis=0)) < _DOMINANT
        ):
            raise Uncountable("the operator's leap is too strong for the delayed terms")

        def is_beyond(log: float) -> bool:
            fading = np.exp(log * np.subtract.outer(self.powers, self.order)) * self.scale
            rest = (leaping + np.abs(fading[:, :, np.newaxis] * self.slopes)).sum(axis=0)
            return bool(spectral_radius(inverse @ rest) < _DOMINANT)

        log = -2.0
        while not is_beyond(log):
            log = self._within_range(log + max(0.5, log / 8))
        return log

    def _inner_radius(self, margin: float) -> float:
        """A log |s| within which there is no zero but the zero modes."""
        values, is_zero = self._eigenvalues(margin)
        if is_zero.any():
            least = max(4 * np.abs(values[is_zero]).max(), margin * spectral_radius(self.sizes))
            return float((np.log(least * np.abs(self.scale)) / self.order).max())
        inverse = np.abs(solve_each(self.jacobian, np.eye(len(self.order))))

        def is_within(log: float) -> bool:
            moved = np.where(self.powers, np.exp(log * self.powers), np.exp(log) * self.delays)
            rest = np.tensordot(moved, np.abs(self.slopes), 1)
            rest += np.diag(np.exp(log * self.order) / np.abs(self.scale))
            return bool(spectral_radius(inverse @ rest) < _DOMINANT)

        log = -1.0
        while not is_within(log):
            log = self._within_range(1.5 * log)
        return log

    def _within_range(self, log: float) -> float:
        if abs(log) > _LOG_LIMIT or abs(log) * self.order.max() > 600:
            raise Uncountable("the orders are too far apart to count the characteristic roots")
        return log

    def _require_room(self, points: float) -> None:
        if points * len(self.order) ** 2 > _MOST_ENTRIES:
            raise Uncountable("the delay is too long beside the fastest rate to count the roots")
