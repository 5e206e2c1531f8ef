"""Samples at scattered points, each predicted from coarser ones and kept within a bound."""

import struct

import numpy as np

from vfcompress.coding import binary
from vfcompress.coding.binary import Coder
from vfcompress.coding.fields import Cursor
from vfcompress.methods.bounded import cloud_loops, cloud_order, cloud_weights
from vfcompress.methods.bounded.cloud_loops import ABSENT, CHOICES, ZERO, Table
from vfcompress.methods.bounded.cloud_order import Order
from vfcompress.methods.contract import Domain
from vfcompress.support.errors import DamagedError

_FORERUNNERS = {"fast": 12, "default": 20, "best": 32}
_MOST_FORERUNNERS = 64
_TRIALS = 192  # points of a pass on which recipes are tried: time against a wrong choice
_CHUNK = 1 << 14  # points whose weights are held at a time
_FINEST = 16  # a pass's step is a whole number of these parts of twice the bound
_FIRST_LEVEL = 64  # the fewest points in a preview
_PREVIEW_RECIPE = 1
SHRINK = (16, 14, 12, 10, 8)


def levels(count: int) -> int:
    """Return the levels of detail of `count` points. Each has four times those before it."""
    return 1 + max((count // _FIRST_LEVEL).bit_length() - 1, 0) // 2


def encode(
    values: np.ndarray, zeros: np.ndarray | None, domain: Domain, bound: float, effort: str
) -> tuple[bytes, np.ndarray]:
    """Return the record and what `decode` makes of it. A wild value may miss the bound."""
    rounding = float(np.spacing(np.abs(values).max() / 2))
    unit = 2 * (bound - min(rounding, bound / 64))
    order = _order(domain)
    near = cloud_order.forerunners(order.points, _FORERUNNERS[effort])
    table = _table(domain, order, zeros is not None)
    with np.errstate(over="ignore"):
        table.values[:] = np.clip(_by_rank(values, order) / np.float64(unit), -1e100, 1e100)
    if zeros is not None:
        table.states[_by_rank(zeros, order)] = ZERO
    coder = binary.encoder(32 * values.size + 1024)  # over what the longest corrections take
    _code(coder, table, order, near, len(order.numbers), choose=True)
    head = struct.pack("<dB", unit, near.shape[1] << 1 | table.has_zeros)
    stream = binary.finish(coder)
    assert stream is not None
    return head + stream, _by_number(table, order, domain, unit)


def decode(data: bytes, domain: Domain, level: int | None) -> np.ndarray:
    """Return the values; past the `level` coarsest levels they are only predicted."""
    cursor = Cursor(data)
    unit, flags = cursor.unpack("dB")
    if not (0 < unit < np.inf and 2 <= flags >> 1 <= _MOST_FORERUNNERS):
        raise DamagedError("the values at scattered points have an impossible header")
    order = _order(domain)
    table, known = _table(domain, order, bool(flags & 1)), len(order.numbers)
    if level is not None and level < levels(known):
        known >>= 2 * (levels(known) - max(level, 1))
    near = cloud_order.forerunners(order.points, flags >> 1)
    _code(binary.decoder(cursor.rest()), table, order, near, known, choose=False)
    return _by_number(table, order, domain, unit)


def _code(
    coder: Coder, table: Table, order: Order, near: np.ndarray, known: int, choose: bool
) -> None:
    """Run through the passes, coding the first `known` ranks."""
    model, start, recipe, parts = binary.contexts(cloud_loops.CONTEXTS), 0, 0, 0
    distinct = len(order.points)
    table.states[known:] = ABSENT

    def change(number: int, old: int, new: int, count: int) -> int:
        base = CHOICES + number * binary.INTEGER_CONTEXTS
        return (old + binary.code_signed(coder, model, base, new - old)) % count

    for number, stop in enumerate(order.stops.tolist()):
        if start >= known:
            recipe = _PREVIEW_RECIPE
        else:
            finer = SHRINK[min(max((2 * distinct // stop).bit_length() - 2, 0), len(SHRINK) - 1)]
            parts = change(0, parts, finer - 1, _FINEST)
            best = _best_recipe(table, order, near, start, stop, recipe) if choose else 0
            recipe = change(1, recipe, best, len(cloud_weights.RECIPES))
        for first in range(start, stop, _CHUNK):
            ranks = np.arange(first, min(first + _CHUNK, stop))
            weights = cloud_weights.weights(order.points, near, ranks, recipe)
            step = (parts + 1) / _FINEST
            cloud_loops.code_points(coder, model, table, first, near[ranks], weights, step)
        start = stop
    twins = order.twins.astype(np.int32).reshape(-1, 1)
    cloud_loops.code_points(coder, model, table, distinct, twins, np.ones(twins.shape), 1.0)


def _best_recipe(
    table: Table, order: Order, near: np.ndarray, start: int, stop: int, last: int
) -> int:
    """Try each recipe on a sample of a pass, whose own values are not yet decoded."""
    if stop - start < 8:
        return last
    ranks = np.unique(np.linspace(start, stop - 1, _TRIALS).astype(np.int64))
    others, coded = near[ranks], table.states[ranks] == cloud_loops.CODED
    around, wanted = table.values[others], table.values[ranks]
    # The errors that forerunners of this pass will have, spread evenly over a step.
    pending = (others >= start)[:, :, None]
    around = around + NOISE * pending * (np.modf(others * 0.6180339887498949)[0] - 0.5)[:, :, None]
    coded &= ~(pending & (table.states[others] == ABSENT))[:, :4].any(axis=1)
    costs = []
    for recipe in range(len(cloud_weights.RECIPES)):
        weights = cloud_weights.weights(order.points, near, ranks, recipe)
        misses = (weights[:, :, None] * (around - wanted[:, None])).sum(axis=1)[coded]
        costs.append(np.log2(SOFT + misses**2).sum() / 2 + 2 * (recipe != last))
    return int(np.argmin(costs))


NOISE, SOFT = 0.5, 0.25


def _order(domain: Domain) -> Order:
    assert domain.points is not None
    if not np.abs(domain.points).max() < 1e100:
        raise DamagedError("scattered points lie outside their chart")
    return cloud_order.arrange(domain.points)


def _table(domain: Domain, order: Order, has_zeros: bool) -> Table:
    shape = len(order.numbers), domain.frames * domain.components
    values, misses, sizes, states = (np.zeros(shape, kind) for kind in ("f8", "f4", "u1", "u1"))
    if domain.valid is not None:
        states[~_by_rank(domain.valid, order)] = ABSENT
    return Table(values, misses, sizes, states, domain.components, has_zeros)


def _by_rank(array: np.ndarray, order: Order) -> np.ndarray:
    return array.T[order.numbers].reshape(len(order.numbers), -1)


def _by_number(table: Table, order: Order, domain: Domain, unit: float) -> np.ndarray:
    values, most = np.empty(domain.shape, domain.dtype), float(np.finfo(domain.dtype).max)
    with np.errstate(over="ignore", invalid="ignore"):
        scaled = np.clip(np.nan_to_num(table.values * unit), -most, most)
    values.T[order.numbers] = scaled.reshape(domain.shape[::-1])
    return values
