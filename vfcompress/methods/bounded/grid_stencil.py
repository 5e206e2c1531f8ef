"""Stencil weights, learned by least squares from the samples decoded so far.

Encoder and decoder learn alike, so no weight is stored. Vectors of features have a width that is
a multiple of 8; their last entry is the detail to be predicted.
"""

from typing import NamedTuple

import numpy as np

from vfcompress.coding.lanes import above, load, peek, poke, store, total
from vfcompress.support.jit import kernel

BLOCK = 16  # samples of a row that are predicted together
_SLOTS = 61  # patterns of missing features whose solution is remembered
_JITTER = 1 + 2.0**-30  # on the diagonal, so that rounding cannot make a pivot vanish


class Stencil(NamedTuple):
    """What one component has learned about one axis."""

    moments: np.ndarray  # (width, width): weighted sums of products, from the diagonal rightward
    inverse: np.ndarray  # (width, width): of the features' moments with the ridge
    weights: np.ndarray  # (width,)
    ridge: np.ndarray  # (features,)
    prior: np.ndarray  # (features,)


class Scratch(NamedTuple):
    features: np.ndarray  # (width, BLOCK) float32
    work: np.ndarray  # (2 BLOCK, width)
    order: np.ndarray  # (width,) int: pivots
    patterns: np.ndarray  # (_SLOTS,) int: bit j is set if feature j is missing
    solutions: np.ndarray  # (_SLOTS, width, width)


def fresh(ridge: np.ndarray, prior: np.ndarray) -> Stencil:
    width = len(ridge) // 8 * 8 + 8
    return Stencil(np.zeros((width, width)), np.zeros((width, width)), np.zeros(width), ridge, prior)


def scratch(width: int) -> Scratch:
    return Scratch(
        np.zeros((width, BLOCK), np.float32),
        np.zeros((2 * BLOCK, width)),
        np.zeros(width, np.int64),
        np.zeros(_SLOTS, np.int64),
        np.empty((_SLOTS, width, width)),
    )


@kernel(_nrt=False, forceinline=True)
def dot(a: np.ndarray, a_start: int, b: np.ndarray, b_start: int, width: int) -> float:
    sums = load(a, a_start) * load(b, b_start)
    for k in range(8, width, 8):
        sums = sums + load(a, a_start + k) * load(b, b_start + k)
    return total(sums)


@kernel(_nrt=False)
def _sweep(rows: np.ndarray, start: int, pivots: np.ndarray, count: int, width: int) -> None:
    """Gauss-Jordan in place: the pivot columns become their inverse, the others solutions."""
    for step in range(count):
        column, top = peek(pivots, step), start + step * width
        scale = 1 / peek(rows, top + column)
        for k in range(top, top + width, 8):
            store(rows, k, load(rows, k) * scale)
        for row in range(start, start + count * width, width):
            if row != top:
                factor = peek(rows, row + column)
                for k in range(0, width, 8):
                    store(rows, row + k, load(rows, row + k) - load(rows, top + k) * factor)
                poke(rows, row + column, -factor * scale)
        poke(rows, top + column, scale)


@kernel(_nrt=False)
def solve(stencil: Stencil, space: Scratch, keep: float) -> None:
    """Minimise sum(weight error^2) + sum(ridge (w - prior)^2); then fade the moments by `keep`."""
    moments, inverse, weights, ridge, prior = stencil
    count, width = len(ridge), len(weights)
    for i in range(count):
        for j in range(width):
            poke(inverse, i * width + j, peek(moments, min(i, j) * width + max(i, j)))
        diagonal, last = i * width + i, i * width + width - 1
        poke(inverse, diagonal, peek(inverse, diagonal) * _JITTER + peek(ridge, i))
        poke(inverse, last, peek(inverse, last) + peek(ridge, i) * peek(prior, i))
        poke(space.order, i, i)
    _sweep(inverse, np.int64(0), space.order, count, width)
    for i in range(count):
        poke(weights, i, peek(inverse, i * width + width - 1))
        poke(inverse, i * width + width - 1, 0)
    for k in range(0, width * width, 8):
        store(moments, k, load(moments, k) * keep + 2.0**-100)  # never subnormal
    for slot in range(_SLOTS):
        poke(space.patterns, slot, 0)


@kernel(_nrt=False, forceinline=True)
def complete(stencil: Stencil, space: Scratch, lane: int) -> float:
    """Put a sample's features in the first row of `work`, the missing ones as the rest imply.

    With P the inverse, M the missing and V the rest: x_M = -P_MM^-1 P_MV x_V.
    Return the sum of the magnitudes of the missing features' weights.
    """
    features, work, order, patterns, solutions = space
    width, pattern, count = len(stencil.weights), 0, 0
    for j in range(len(stencil.ridge)):
        value = peek(features, j * BLOCK + lane)
        missing = value != value
        poke(work, j, 0.0 if missing else value)
        poke(order, count, j)
        pattern |= np.int64(missing) << j
        count += missing
    slot = np.int64(np.uint64(pattern) % np.uint64(_SLOTS))
    start = slot * width * width
    if peek(patterns, slot) != pattern:
        poke(patterns, slot, pattern)
        for i in range(count):
            for k in range(0, width, 8):
                row = load(stencil.inverse, peek(order, i) * width + k)
                store(solutions, start + i * width + k, row)
        _sweep(solutions, start, order, count, width)
    for i in range(count):
        poke(work, width + i, -dot(solutions, start + i * width, work, 0, width))
    lost = 0.0
    for i in range(count):
        j, value = peek(order, i), peek(work, width + i)
        poke(work, j, value)
        poke(features, j * BLOCK + lane, value)
        lost += abs(peek(stencil.weights, j))
    return lost


@kernel(_nrt=False)
def observe(moments: np.ndarray, space: Scratch, trust: np.ndarray) -> None:
    """Add a block's products to the moments, each sample weighted by its `trust`."""
    features, work, width = space.features, space.work, len(moments)
    for lane in range(BLOCK):
        weight = np.float64(peek(trust, lane))
        for j in range(width):
            value = np.float64(peek(features, j * BLOCK + lane)) if weight > 0 else 0.0
            poke(work, lane * width + j, value)
            poke(work, (BLOCK + lane) * width + j, value * weight)
    for k in range(0, width, 8):
        for j in range(k + 8):
            sums = load(moments, j * width + k)
            for lane in range(BLOCK):
                sums = sums + load(work, lane * width + k) * peek(work, (BLOCK + lane) * width + j)
            store(moments, j * width + k, sums)


@kernel(_nrt=False)
def adapt(
    stencil: Stencil,
    space: Scratch,
    trust: np.ndarray,
    errors: np.ndarray,
    local: np.ndarray,
    start: int,
    damping: float,
    rate: float,
    leak: float,
) -> None:
    """Move the weights that one column of blocks adds to the stencil, to lessen a block's errors.

    With gradient g, the direction is d = P g and the step rate g.d / (|X d|^2 + damping g.d).
    """
    features, work = space.features, space.work
    count, width = len(stencil.ridge), len(stencil.weights)
    weight = load(trust, 0)
    pull = weight * load(errors, 0)
    for j in range(count):
        poke(work, j, total(above(weight, 0, load(features, j * BLOCK) * pull, 0)))
    change = weight * 0
    for j in range(count):
        direction = dot(stencil.inverse, j * width, work, 0, width)
        poke(work, width + j, direction)
        change = change + load(features, j * BLOCK) * direction
    for j in range(count, width):
        poke(work, width + j, 0)
    slope = dot(work, 0, work, width, width)
    step = rate * slope / (total(above(weight, 0, change * change * weight, 0)) + damping * slope)
    if not slope > 2.0**-40:
        step = 0.0
    for k in range(0, width, 8):
        moved = load(local, start + k) * leak + load(work, width + k) * step
        store(local, start + k, moved + 2.0**-60)  # never subnormal
