"""One pass over one component: predict, quantize and code its new samples, a block at a time.

Values are in units of the finest step, less the component's center. What does not depend on the
samples just to the left is done for a whole block in float32; the rest, in order, in float64.
"""

from typing import NamedTuple

import numpy as np

from vfcompress.coding import symbols
from vfcompress.coding.lanes import above, choose, load, peek, poke, size_of, store, total
from vfcompress.methods.bounded import grid_stencil
from vfcompress.methods.bounded.grid_stencil import BLOCK, Scratch, Stencil, dot
from vfcompress.methods.bounded.grid_taps import GROUPS
from vfcompress.support.jit import kernel

# Rows of a block's `notes`. The first CLUES tell how large a correction will be.
_FLOOR, _CURVE, _SLOPE, _ROUGH, _LEFT, _LOST, _LOSTB, CLUES = range(GROUPS, GROUPS + 8)
_PARTIAL, _GUESS, _EXPECTED, _FOUND, NOTES = range(CLUES, CLUES + 5)
SEEN, DUE, SINCE, WAIT, MASS, COUNTERS = range(6)
_LIMIT = 2.0**50  # of a value or a prediction


class Walk(NamedTuple):
    """Where the new samples are. Tuples run over frame, z, y and x."""

    shape: tuple[int, int, int, int]
    start: int  # in the values
    strides: tuple[int, int, int, int]
    plane_start: int  # in the plane of known samples
    plane_strides: tuple[int, int, int, int]
    plane_size: int
    next_known: int  # from the known sample before a new one to that after it


class Steps(NamedTuple):
    center: float
    step: float  # the finest
    share: float  # this pass's step over the finest
    bound: float  # for the encoder to check
    decoding: bool
    sparsity: int  # the most blocks skipped between two that are learned from
    local: bool  # columns of blocks have weights of their own


class Offsets(NamedTuple):
    """The places of `Taps`, as distances in the planes."""

    plus: np.ndarray
    minus: np.ndarray
    sizes: np.ndarray
    ends: np.ndarray
    nearby: np.ndarray


class Memory(NamedTuple):
    """What goes on from block to block, besides the stencil."""

    clue_weights: np.ndarray  # (CLUES,) float32
    counters: np.ndarray  # (COUNTERS,)
    tables: np.ndarray
    shrink: np.ndarray  # (symbols.CONTEXTS,): how far toward zero a correction is rebuilt
    local: np.ndarray  # (blocks in a row, width)
    weights: np.ndarray  # (width,) float32: the stencil's plus the local ones
    notes: np.ndarray  # (NOTES, BLOCK) float32
    trust: np.ndarray  # (BLOCK,) float32
    errors: np.ndarray  # (BLOCK,) float32
    tune: np.ndarray


@kernel(_nrt=False)
def fill_planes(
    values: np.ndarray,
    planes: np.ndarray,
    walk: Walk,
    steps: Steps,
    before: np.ndarray,
    earlier: Walk,
    split: int,
) -> None:
    """Copy in the known samples of `walk`, and the sizes of the pass before, which split `split`."""
    scale, back = 1 / steps.step, earlier.next_known
    for row in range(walk.shape[0] * walk.shape[1] * walk.shape[2]):
        t, rest = divmod(row, walk.shape[1] * walk.shape[2])
        z, y = divmod(rest, walk.shape[2])
        source = _place(walk.start, walk.strides, t, z, y)
        target = _place(walk.plane_start, walk.plane_strides, t, z, y)
        for x in range(walk.shape[3]):
            value = (peek(values, source + x * walk.strides[3]) - steps.center) * scale
            poke(planes, target + x, value)
        old = _place(earlier.plane_start, earlier.plane_strides, t, z >> (split == 0), y >> (split == 1))
        old, target = old + 2 * earlier.plane_size, target + 2 * walk.plane_size
        for x in range(walk.shape[3]):
            along = x if split == 2 else y if split == 1 else z
            here = old + (x >> 1 if split == 2 else x)
            other = here if along & 1 or along == 0 else here - back
            poke(planes, target + x, (peek(before, here) + peek(before, other)) * np.float32(0.5))


@kernel(_nrt=False, forceinline=True)
def _place(start: int, strides: tuple[int, ...], t: int, z: int, y: int) -> int:
    return start + t * strides[0] + z * strides[1] + y * strides[2]


@kernel(_nrt=False)
def code_pass(
    values: np.ndarray,
    planes: np.ndarray,
    walk: Walk,
    steps: Steps,
    offsets: Offsets,
    stencil: Stencil,
    space: Scratch,
    memory: Memory,
    coder: symbols.Coder,
) -> int:
    """Replace the new samples that are not NaN by their decoded values; count broken bounds."""
    notes, features, weights, clue = memory.notes, space.features, memory.weights, memory.clue_weights
    T = memory.tune
    width, decoding, share = len(stencil.weights), steps.decoding, steps.share
    scale, finer = 1 / steps.step, 1 / share
    dead_zone = min(0.5 * finer, T[0])
    broken, last = 0, 0.0
    for row in range(walk.shape[0] * walk.shape[1] * walk.shape[2]):
        t, rest = divmod(row, walk.shape[1] * walk.shape[2])
        z, y = divmod(rest, walk.shape[2])
        row_start = _place(walk.start, walk.strides, t, z, y)
        plane_row = _place(walk.plane_start, walk.plane_strides, t, z, y)
        left, second, recent = np.nan, np.nan, np.float64(peek(planes, plane_row + 2 * walk.plane_size))
        for x in range(0, walk.shape[3], BLOCK):
            block, column = plane_row + x, x // BLOCK * width if steps.local else 0
            if memory.counters[SINCE] >= memory.counters[DUE] or steps.local:
                _refresh(stencil, space, memory, column)
            _prepare(planes, block, walk.plane_size, offsets, features, weights, notes, clue, finer)
            store(memory.trust, 0, 0)
            left_weight, second_weight = np.float64(weights[0]), np.float64(weights[1])
            recent_weight = np.float64(clue[_LEFT])
            for lane in range(min(BLOCK, walk.shape[3] - x)):
                index, here = row_start + (x + lane) * walk.strides[3], block + lane
                original = np.float64(peek(values, index))
                if original != original:
                    left, second = np.nan, left
                    continue
                poke(features, lane, left)
                poke(features, BLOCK + lane, second)
                poke(notes, _LEFT * BLOCK + lane, recent)
                low, high = np.float64(peek(planes, here)), peek(planes, here + walk.next_known)
                base = (low + high) * 0.5
                detail = peek(notes, _PARTIAL * BLOCK + lane) + second * second_weight
                detail += left * left_weight
                expected = peek(notes, _GUESS * BLOCK + lane) + recent * recent_weight
                trust, between, deflate = 1.0, 0.0, 1.0
                if not abs(detail) < _LIMIT:
                    between = base - base
                    base, detail, lost = _improvise(
                        planes, here, walk, offsets.nearby, stencil, space, memory.local, column, lane, last
                    )
                    poke(notes, _LOST * BLOCK + lane, lost * expected)
                    poke(notes, _LOSTB * BLOCK + lane, min(lost, T[14]) * (abs(detail) * finer + T[13]))
                    more = clue[_LOST] * np.float64(peek(notes, _LOST * BLOCK + lane))
                    more += clue[_LOSTB] * np.float64(peek(notes, _LOSTB * BLOCK + lane))
                    deflate = (expected + more * T[15]) / (expected + more)
                    expected += more
                    trust = T[1] if between == 0 else -1.0
                if not expected < symbols.MOST:
                    expected = symbols.MOST
                context, shift = symbols.context_of(expected + symbols.LEAST)
                shrink = peek(memory.shrink, context) if shift == 0 else 0.0
                folded = 0
                if not decoding:
                    error = ((original - steps.center) * scale - base - detail) * finer
                    size = np.int64(min(abs(error) + (0.5 + shrink), symbols.LARGEST))
                    folded = choose(abs(error) > dead_zone, 2 * size - (error > 0), 0)
                folded = symbols.code_integer(coder, decoding, memory.tables, context, shift, folded)
                found = np.float64(folded + 1 >> 1)
                correction = max(found - shrink, 0.0) * (share * (2 * (folded & 1) - 1))
                detail += correction
                last = base + detail
                poke(values, index, steps.center + last * steps.step)
                if not decoding:
                    broken += not abs(peek(values, index) - original) <= steps.bound
                left, second, recent = detail + between, left, found * 0.5 + recent * 0.5
                poke(planes, here + walk.plane_size, left)
                poke(planes, here + 2 * walk.plane_size, (found * (1 - T[2]) + expected * T[2]) * deflate)
                poke(notes, _EXPECTED * BLOCK + lane, expected)
                poke(notes, _FOUND * BLOCK + lane, found)
                poke(memory.errors, lane, correction)
                poke(memory.trust, lane, trust)
            store(features, (width - 1) * BLOCK, load(planes, block + walk.plane_size))
            memory.counters[WAIT] -= 1
            if memory.counters[WAIT] < 0 or steps.local:
                _learn(stencil, space, memory, steps, column)
    return broken


@kernel(_nrt=False)
def _refresh(stencil: Stencil, space: Scratch, memory: Memory, column: int) -> None:
    """Solve for the stencil when enough has been learned, and add a column's own weights."""
    counters = memory.counters
    T = memory.tune
    if counters[SINCE] >= counters[DUE]:
        keep = T[3] / (T[3] + counters[SINCE])
        grid_stencil.solve(stencil, space, keep)
        counters[MASS] = (counters[MASS] + counters[SINCE]) * keep
        counters[SINCE], counters[DUE] = 0, min(8 + counters[SEEN] / T[4], T[5])
    for j in range(len(stencil.weights)):
        poke(memory.weights, j, peek(stencil.weights, j) + peek(memory.local, column + j))


@kernel(_nrt=False, forceinline=True)
def _prepare(
    planes: np.ndarray,
    block: int,
    plane_size: int,
    offsets: Offsets,
    features: np.ndarray,
    weights: np.ndarray,
    notes: np.ndarray,
    clue: np.ndarray,
    finer: float,
) -> None:
    """Gather a block's features and clues, and weigh those that do not come from the left."""
    plus, minus, sizes, ends, _ = offsets
    own = load(planes, block + 2 * plane_size)
    rough = guess = size_of(own) * 0
    partial = rough + 2.0**-40  # so that details never decay to subnormal numbers
    for j in range(2, len(minus)):
        feature = load(planes, block + peek(plus, j)) - load(planes, block + peek(minus, j))
        store(features, j * BLOCK, feature)
        partial = partial + feature * peek(weights, j)
    for j in range(len(minus), len(plus)):
        feature = load(planes, block + peek(plus, j))
        store(features, j * BLOCK, feature)
        partial = partial + feature * peek(weights, j)
        rough = rough + size_of(feature)
    store(notes, _PARTIAL * BLOCK, partial)
    store(notes, _CURVE * BLOCK, size_of(partial) * finer)
    store(notes, _SLOPE * BLOCK, size_of(load(features, 2 * BLOCK)) * finer)
    store(notes, _ROUGH * BLOCK, rough * finer)
    first = 0
    for group in range(GROUPS):
        sums = own * 0
        for j in range(first, peek(ends, group)):
            size = load(planes, block + peek(sizes, j))
            sums = sums + above(size, -1, size, own)
        store(notes, group * BLOCK, sums)
        first = peek(ends, group)
    for j in range(_LEFT):
        guess = guess + load(notes, j * BLOCK) * peek(clue, j)
    store(notes, _GUESS * BLOCK, guess)
    store(notes, _LOST * BLOCK, 0)
    store(notes, _LOSTB * BLOCK, 0)


@kernel(_nrt=False, forceinline=True)
def _improvise(
    planes: np.ndarray,
    here: int,
    walk: Walk,
    nearby: np.ndarray,
    stencil: Stencil,
    space: Scratch,
    local: np.ndarray,
    column: int,
    lane: int,
    last: float,
) -> tuple[float, float, float]:
    """Return the base, the detail and the weight lost, where an edge or a gap hides features."""
    low, high = np.float64(peek(planes, here)), np.float64(peek(planes, here + walk.next_known))
    if low != low and high != high:
        base, detail, lost = last, 0.0, 4.0
        for j in range(len(nearby) - 1, -1, -1):
            value = np.float64(peek(planes, here + peek(nearby, j)))
            base = value if value == value else base
    else:
        lost, width = grid_stencil.complete(stencil, space, lane), len(stencil.weights)
        detail = dot(stencil.weights, 0, space.work, 0, width)
        detail += dot(local, column, space.work, 0, width)
        base = (low + high) * 0.5
        if base != base:
            base, lost = low if low == low else high, lost + 1
            detail += peek(space.work, 2) * (0.5 if low == low else -0.5)
    if abs(base) + abs(detail) < 2 * _LIMIT:
        return base, detail, lost
    return 0.0, 0.0, 4.0


@kernel(_nrt=False)
def _learn(stencil: Stencil, space: Scratch, memory: Memory, steps: Steps, column: int) -> None:
    """Learn from a block. On entry `trust` is 0 for no sample, and negative for no detail."""
    notes, counters, clue, trust = memory.notes, memory.counters, memory.clue_weights, memory.trust
    T = memory.tune
    given, expected = load(trust, 0), load(notes, _EXPECTED * BLOCK)
    if total(size_of(given)) == 0:
        return
    found = load(notes, _FOUND * BLOCK)
    # Least squares is most efficient when each sample counts inversely to its variance.
    variance = (expected * expected + found * found * T[6] + T[7]) * (steps.share * steps.share)
    store(trust, 0, above(given, 0, given / variance, 0))
    if steps.local:
        damping = T[8] / (counters[MASS] + T[16])
        grid_stencil.adapt(stencil, space, trust, memory.errors, memory.local, column, damping, T[9], T[10])
    if counters[WAIT] >= 0:
        return
    grid_stencil.observe(stencil.moments, space, trust)
    count = total(above(size_of(given), 0, 1, 0))
    counters[SINCE] += count
    counters[SEEN] += count
    counters[WAIT] = min(steps.sparsity, counters[SEEN] // T[17])
    # Each clue's weight grows in proportion to its share of the expectations that were too low.
    miss = (found - expected) / (expected + T[11])
    miss = above(miss, 4, 4, miss) / (expected + symbols.LEAST)
    rate = T[12] * (1 + T[18] / (T[19] + counters[SEEN]))
    for j in range(CLUES):
        slope = total(above(size_of(given), 0, load(notes, j * BLOCK) * miss, 0)) * peek(clue, j)
        grown = peek(clue, j) * (1 + min(max(rate * slope, -0.5), 0.5))
        poke(clue, j, min(grown, 16.0) if grown > T[20] else T[20])
