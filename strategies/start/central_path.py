"""One predictor-corrector step toward T W = mu I and t w = mu, where T = p I - A(x) and t = p - g.

With S = -dT = A[dx] + p I, s = -dt and Z = T^-1, the direction of Helmberg, Kojima and Monteiro is

    dW = sym(Z S W) + R - W,    dw = s w / t + r - w,    f + A*(W + dW) + B'(w + dw) + E'(v + dv) = 0,    E dx = -h.

The predictor has R = 0; the corrector has R = sigma mu Z + sym(Z S dW) with the predictor's S and dW, and r likewise.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pensdpy.kernels import dense
from pensdpy.kernels.columns import Sandwich
from pensdpy.kernels.factors import Factor, factor_stack
from pensdpy.model import Model, Multipliers
from pensdpy.problems.arrays import Array
from pensdpy.run import Run
from pensdpy.strategies.start.saddle import SaddleSystem

LONGEST = 1.12  # a step to the boundary beyond this allows a full step anyway
RETREATS = (1.0, 0.9, 0.7, 0.5, 0.2, 0.05, 0.01)
REFINEMENTS = 5
RIDGE = 1e-15

_Primal = tuple[Array, float, list[Array], Array, list[Factor]]
_Dual = tuple[Multipliers, list[Factor]]


@dataclass(eq=False)
class PathPoint:
    """An interior point. `T` holds each group's values, and `slacks` and `duals` the factors of T and W."""

    model: Model
    x: Array
    p: float
    T: Sequence[Array]
    t: Array
    slacks: Sequence[Factor]
    y: Multipliers
    duals: Sequence[Factor]

    @classmethod
    def at(cls, model: Model, x: Array, p: float, y: Multipliers) -> "PathPoint":
        return _first_inside(model, [_primal(model, x, p)], [_dual(y)])

    @cached_property
    def mu(self) -> float:
        blocks = sum(g.inner(T, W) for g, T, W in zip(self.model.groups, self.T, self.y.U, strict=True))
        return float(blocks + self.t @ self.y.u) / max(self.model.order, 1)


class _Direction(NamedTuple):
    dx: Array
    S: Sequence[Array]
    s: Array
    dy: Multipliers


def predictor_corrector(point: PathPoint, run: Run) -> PathPoint:
    """The next point. Raises `LinAlgError` if no step can be taken."""
    newton = _Newton(point, run)
    predictor = newton.direction(None, np.zeros(len(point.t)))
    a, b = (min(1.0, length) for length in _to_boundary(point, predictor, run))
    sigma = min(1.0, _mu_after(point, predictor, a, b) / (point.mu or 1.0)) ** max(1.0, 3 * min(a, b) ** 2)
    # Aiming far below the tolerance only spoils the conditioning of the last steps.
    enough = 0.3 * run.scores.tolerance * newton.gap_unit / max(point.model.order, 1)
    targets = newton.targets(predictor, max(sigma * point.mu, min(enough, point.mu / 2)))
    del predictor  # each of these holds several matrices of the blocks' size
    corrector = newton.refined(newton.direction(*targets))
    del newton, targets
    return _advance(point, corrector, 0.9 + 0.09 * min(a, b), run)


def centre(point: PathPoint, run: Run) -> PathPoint:
    """A Newton step toward the path, at a slightly lower mu."""
    newton, mu = _Newton(point, run), 0.8 * point.mu
    direction = newton.direction([mu * T.inverse for T in point.slacks], mu / point.t)
    return _advance(point, newton.refined(direction), 0.95, run)


@dataclass
class _Ridge:
    """The weight of the proximal term: as large as it can be without showing in the residual."""

    value: float = RIDGE

    def adapt(self, bias: float) -> None:
        """`bias` is what the term left of the dual equations in the last step, over what would not yet show."""
        self.value = min(RIDGE, self.value * min(10.0, 0.3 / (bias or 1e-3)))


class _Newton:
    """The linearised equations at one point."""

    def __init__(self, point: PathPoint, run: Run) -> None:
        run.ledger.count("newton_steps")
        self.point, self.model, self.run = point, point.model, run
        self.parts = list(zip(self.model.groups, point.slacks, point.y.U, strict=True))
        self.ratio, self.h = point.y.u / point.t, self.model.row_values(point.x)[1]
        with run.ledger.timed("inverse"):
            for factor in point.slacks:
                _ = factor.inverse
        # Where W has no interior, some x_i hardly matters and rounding alone would send it to infinity.
        # A proximal term at the level of that rounding holds it back.
        squares = self._squares()
        self.level = run.state(_Ridge, _Ridge)
        self.ridge = self.level.value * squares
        self.system = SaddleSystem([Sandwich(T, W) for _, T, W in self.parts], self.ratio, self.ridge, squares, run)
        self.gap_unit = run.presolved.units.objective + 2 * abs(float(self.model.f @ point.x))
        self.fixed = self.model.f + self.model.rows_adjoint(np.concatenate((point.p * self.ratio, point.y.v)))
        if point.p:
            pull = np.zeros(self.model.variables)
            for group, T, W in self.parts:
                group.add_adjoint_of_product(T.inverse, W, pull)
            self.fixed += point.p * pull

    def targets(self, predictor: _Direction, mu: float) -> tuple[list[Array], Array]:
        """R, not yet symmetrised, and r for the corrector."""
        with self.run.ledger.timed("products"):
            R = [
                dense.add_multiple(group.solve_product(T, S, dW), mu, T.inverse)
                for (group, T, _), S, dW in zip(self.parts, predictor.S, predictor.dy.U, strict=True)
            ]
        return R, (mu + predictor.s * predictor.dy.u) / self.point.t

    def direction(self, R: list[Array] | None, r: Array) -> _Direction:
        rhs = self.fixed if R is None else self.fixed + self.model.adjoint(Multipliers(R, r, 0 * self.h))
        dx, dv = self.system.solve(-rhs, -self.h)
        S, s, changes = self._response(dx, self.point.p)
        for k, (change, W) in enumerate(zip(changes, self.point.y.U, strict=True)):
            dense.add_multiple(
                dense.symmetrise(change if R is None else dense.add_multiple(change, 1.0, R[k])), -1.0, W
            )
        return _Direction(dx, S, s, Multipliers(changes, s * self.ratio + r - self.point.y.u, dv))

    def refined(self, d: _Direction) -> _Direction:
        """Remove what rounding leaves of the dual equations. Only the small change of dW is computed anew."""
        model, scores = self.model, self.run.scores
        before = model.f + model.adjoint(self.point.y)
        # The residual also enters the gap, multiplied by x.
        weights = np.maximum(1 / scores.residual_unit, abs(self.point.x) / self.gap_unit)
        goal, kept, least = max(0.1 * scores.tolerance, 1e-3 * min(scores.best.error, 1e-2)), d, np.inf
        for done in range(REFINEMENTS + 1):
            residual = before + model.adjoint(d.dy) + self.ridge * d.dx
            missed = self.h + model.split(model.rows @ d.dx)[1]
            error = float(np.hypot(np.linalg.norm(weights * residual), np.linalg.norm(missed)))
            if not error < least:
                break
            kept, least = d, error
            if error <= goal or done == REFINEMENTS:
                break
            self.run.ledger.count("refinements")
            dx, dv = self.system.solve_closely(-residual, -missed, weights, 0.3 * goal)
            S, s, changes = self._response(dx, 0.0)
            dW = [dense.add_multiple(dense.symmetrise(a), 1.0, b) for a, b in zip(changes, d.dy.U, strict=True)]
            dy = Multipliers(dW, d.dy.u + s * self.ratio, d.dy.v + dv)
            d = _Direction(d.dx + dx, [a + b for a, b in zip(S, d.S, strict=True)], d.s + s, dy)
        self.level.adapt(float(np.linalg.norm(weights * self.ridge * kept.dx)) / max(goal, 0.05 * scores.best.error))
        return kept

    def _squares(self) -> Array:
        """What the blocks would add to the diagonal of H if Z and W were diagonal: the size of its terms."""
        squares = np.zeros(self.model.variables)
        for group, T, W in self.parts:
            group.add_squares(np.einsum("kii->ki", T.inverse), np.einsum("kii->ki", W), squares)
        return squares

    def _response(self, dx: Array, p: float) -> tuple[list[Array], Array, list[Array]]:
        """S, s and Z S W."""
        with self.run.ledger.timed("products"):
            S = [group.combine(dx, shift=p) for group in self.model.groups]
            changes = [group.solve_product(T, values, W) for (group, T, W), values in zip(self.parts, S, strict=True)]
        return S, self.model.split(self.model.rows @ dx)[0] + p, changes


def _to_boundary(point: PathPoint, d: _Direction, run: Run) -> tuple[float, float]:
    """How far (x, p) and the multipliers can go."""
    if not all(np.isfinite(part).all() for part in (d.dx, d.s, d.dy.u)):
        raise np.linalg.LinAlgError("the Newton direction is not finite")
    with run.ledger.timed("step_length"):
        a, b = (1 / float(np.max(rate, initial=1 / LONGEST)) for rate in (d.s / point.t, -d.dy.u / point.y.u))
        for group, T, S, W, dW in zip(point.model.groups, point.slacks, d.S, point.duals, d.dy.U, strict=True):
            a, b = group.step(T, S, -1.0, a), W.step(dW, 1.0, b)
    return a, b


def _mu_after(point: PathPoint, d: _Direction, a: float, b: float) -> float:
    total = (point.t - a * d.s) @ (point.y.u + b * d.dy.u)
    for group, T, S, W, dW in zip(point.model.groups, point.T, d.S, point.y.U, d.dy.U, strict=True):
        moved = T - a * S
        total += group.inner(moved, W) + b * group.inner(moved, dW)
    return max(float(total), 0.0) / max(point.model.order, 1)


def _advance(point: PathPoint, d: _Direction, share: float, run: Run) -> PathPoint:
    """Go this share of the way to the boundary. That is an estimate, so each side retreats until it is inside."""
    model, y = point.model, point.y
    a, b = (min(1.0, share * length) for length in _to_boundary(point, d, run))

    def multipliers(b: float) -> Multipliers:
        U = [dense.add_multiple(W.copy(), b, dW) for W, dW in zip(y.U, d.dy.U, strict=True)]
        return Multipliers(U, y.u + b * d.dy.u, y.v + b * d.dy.v)

    with run.ledger.timed("step_length"):
        primals = (_primal(model, point.x + k * a * d.dx, (1 - k * a) * point.p) for k in RETREATS)
        return _first_inside(model, primals, (_dual(multipliers(k * b)) for k in RETREATS))


def _first_inside(model: Model, primals: Iterable[_Primal | None], duals: Iterable[_Dual | None]) -> PathPoint:
    if (primal := next(filter(None, primals), None)) and (dual := next(filter(None, duals), None)):
        return PathPoint(model, *primal, *dual)
    raise np.linalg.LinAlgError("path following found no interior point")


def _primal(model: Model, x: Array, p: float) -> _Primal | None:
    T, t = [group.combine(-x, -1.0, p) for group in model.groups], p - model.row_values(x)[0]
    factors = [factor for group, values in zip(model.groups, T, strict=True) if (factor := group.factor(values))]
    return (x, p, T, t, factors) if len(factors) == len(T) and (t > 0).all() and np.isfinite(x).all() else None


def _dual(y: Multipliers) -> _Dual | None:
    factors = [factor for W in y.U if (factor := factor_stack(W))]
    return (y, factors) if len(factors) == len(y.U) and (y.u > 0).all() else None
