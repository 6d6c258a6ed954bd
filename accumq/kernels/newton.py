"""Safeguarded Newton steps towards x = F(x), for a block of points."""

import math

from accumq.kernels.blocks import BLOCK, Pointer, at, put, slot
from accumq.kernels.complex_math import reciprocal, rough_size, size
from accumq.kernels.jit import inline

MOST_ITERATIONS = 300
NEWTON_SLOTS = 3
_SETTLED = -1.0


@inline
def newton_start(x: Pointer, lead: Pointer, state: Pointer, count: int) -> None:
    """Begin at x + lead, and fall back on x if that proves unsound."""
    retreats, history, floors = state, slot(state, 1), slot(state, 2)
    for p in range(count):
        safe = at(x, p)
        put(x, p, safe + at(lead, p))
        put(retreats, p, safe)
        put(history, p, complex(math.inf, 0.0))
        floors[p] = 0.0 if safe.real >= 0 else -math.inf


@inline
def newton_step(
    x: Pointer, values: Pointer, slopes: Pointer, state: Pointer, iteration: int, contracts: bool, count: int
) -> bool:
    """Move each point, given F and F′ there, and return whether all have settled. One that cannot becomes NaN.

    A step that fails to shrink the residual is shortened. If F `contracts`, it is shortened towards the plain
    step to F(x), which is slow in heavy load but always converges. A search that starts in the right
    half-plane stays there.
    """
    retreats, history, floors = state, slot(state, 1), slot(state, 2)
    moving = 0
    for p in range(count):
        here, value, slope, retreat = at(x, p), at(values, p), at(slopes, p), at(retreats, p)
        last_residual, last_step, floor = history[p], history[BLOCK + p], floors[p]
        change = (value - here) * reciprocal(1.0 - slope)
        residual, step, scale = size(value - here), rough_size(change), rough_size(here)

        steady = (
            slope.real * slope.real + slope.imag * slope.imag < 1.0
            if contracts
            else (here.imag != 0) | (slope.real < 1.0)
        )
        sound = steady & (residual < last_residual)
        # Convergence is quadratic, so the last two steps predict the error that this one leaves.
        shrink = step / last_step
        converged = sound & (step < 1e-5 * scale) & (step * shrink * shrink < 1e-18 * scale)
        at_rounding = steady & (residual <= (1e-15 if sound else 1e-12) * scale)
        # On the real axis F is concave, so a step that leaves the steady region shows that there is no root.
        no_root = contracts & (not steady) & (here.imag == 0) & (floor < 0) & (iteration > 0)
        apart = rough_size(here - retreat)
        cornered = (retreat.real != retreat.real) if contracts else not apart > 1e-14 * scale
        hopeless = no_root | (not sound) & cornered | (iteration == MOST_ITERATIONS - 1)

        target = here + change
        bold = sound & (target.real >= floor)
        shortened = retreat + 0.25 * (here - retreat)
        if contracts:
            shortens = (not sound) & (apart > last_residual)
            moved = target if bold else value if sound else shortened if shortens else retreat
            next_retreat = value if bold else retreat if shortens else complex(math.nan, 0.0)
            next_residual = residual if bold else last_residual if shortens else math.inf
        else:
            inside = target if bold else complex(0.1 * here.real, target.imag)
            moved = inside if sound else shortened
            next_retreat = here if sound else retreat
            next_residual = residual if sound else last_residual

        done = converged | at_rounding
        moved = target if done else complex(math.nan, 0.0) if hopeless else moved
        frozen = last_residual == _SETTLED
        finished = frozen | done | hopeless
        put(x, p, here if frozen else moved)
        put(retreats, p, next_retreat)
        history[p] = _SETTLED if finished else next_residual
        history[BLOCK + p] = step if bold else 0.0
        moving += not finished
    return moving == 0
