"""Samples on a grid, each kept within a bound. formats/bounded-grid.md gives the layout."""

import math
import struct
from collections.abc import Sequence

import numpy as np

from vfcompress.coding import exact, symbols
from vfcompress.coding.fields import Cursor, sized, varint
from vfcompress.methods.bounded import grid_plan
from vfcompress.methods.bounded.grid_passes import Passes, Plan, as_volumes, halvings, level_ends
from vfcompress.support.errors import DamagedError

_SEGMENT = 1 << 14  # bytes from which a segment ends with its level: cheap previews against size
_STEPS = (2.0**-1000, 2.0**960)  # between which a step and its multiples stay normal numbers


def levels(shape: tuple[int, ...]) -> int:
    """Return the number of levels of (components, frames, *space) values."""
    return len(level_ends(shape[2:]))


def encode(
    values: np.ndarray, valid: np.ndarray | None, stack: tuple[int, ...], bound: float, effort: str
) -> tuple[list[bytes], np.ndarray]:
    """Return the segments, coarse to fine, and what `decode` makes of them."""
    bound = min(float(bound), _STEPS[1] / 2)
    work = np.array(values, order="C")
    if valid is not None:
        np.copyto(work, np.nan, where=~valid)
    step, centers, spikes = grid_plan.survey(work, bound)
    if spikes is not None:
        work[spikes] = np.nan
    count = work.size if valid is None else int(np.count_nonzero(valid))
    plans = grid_plan.plans(work, max(step, _STEPS[0]), centers, count, effort)
    trials = (
        _encode(values, work if plan is plans[-1] else work.copy(), spikes, stack, plan, bound)
        for plan in plans
    )
    return min(trials, key=lambda trial: sum(map(len, trial[0])))


def decode(
    segments: Sequence[bytes],
    shape: tuple[int, ...],
    stack: tuple[int, ...],
    dtype: np.dtype,
    valid: np.ndarray | None,
    level: int | None = None,
) -> np.ndarray:
    """Return values of `shape`, from the `level` coarsest levels or all; NaN where not valid."""
    if not len(segments):
        raise DamagedError("a grid has no values")
    values, head = np.full(shape, 0, dtype), Cursor(segments[0])
    plan, ends = _read_plan(head, values), level_ends(shape[2:])
    cuts = head.varint((1 << len(ends) - 1) - 1)
    spikes, misses = _read_exact(head, values), _read_exact(head, values)
    if valid is not None:
        np.copyto(values, np.nan, where=~valid)
    values.reshape(-1)[spikes[0]] = np.nan
    passes, coder, used = Passes(values, stack, plan), symbols.decoder(head.rest()), 1
    for number, end in enumerate(ends if level is None else ends[: max(level, 1)]):
        if number and cuts >> number - 1 & 1:
            if used >= len(segments):
                raise DamagedError("a level of a grid is missing")
            coder, used = symbols.decoder(segments[used]), used + 1
        passes.run(coder, end)
    if passes.done < ends[-1]:
        passes.interpolate()
        if valid is not None:
            np.copyto(values, np.nan, where=~valid)
    for places, numbers in (spikes, misses):
        values.reshape(-1)[places] = numbers
    return values


def _encode(
    values: np.ndarray,
    work: np.ndarray,
    spikes: np.ndarray | None,
    stack: tuple[int, ...],
    plan: Plan,
    bound: float,
) -> tuple[list[bytes], np.ndarray]:
    passes, ends = Passes(work, stack, plan, bound), level_ends(work.shape[2:])
    segments, cuts, coder = [], 0, symbols.encoder(work.size)
    for number, end in enumerate(ends):
        if symbols.written(coder) >= _SEGMENT:
            segments.append(symbols.finish(coder))
            cuts, coder = cuts | 1 << number - 1, symbols.encoder(work.size)
        passes.run(coder, end)
    segments.append(symbols.finish(coder))
    misses = None
    if passes.broken:
        with np.errstate(over="ignore", invalid="ignore"):
            misses = np.abs(work.astype(np.float64) - values) > bound
    head = _write_plan(plan, work.dtype) + varint(cuts)
    for chosen in (spikes, misses):
        head += _write_exact(values, chosen)
        if chosen is not None:
            work[chosen] = values[chosen]
    return [head + segments[0], *segments[1:]], work


def _write_plan(plan: Plan, dtype: np.dtype) -> bytes:
    model = plan.features | plan.local << 7
    order = sum(axis << 2 * number for number, axis in enumerate(plan.axes))
    return (
        struct.pack("<d4B", plan.step, model, plan.sparsity, plan.slope, plan.floor)
        + np.array(plan.centers, dtype.newbyteorder("<")).tobytes()
        + order.to_bytes(-(-len(plan.axes) // 4), "little")
    )


def _read_plan(head: Cursor, values: np.ndarray) -> Plan:
    step, model, sparsity, slope, floor = head.unpack("d4B")
    centers = head.unpack(f"{len(values)}{values.dtype.char}")
    counts = halvings(as_volumes(values).shape[2:])
    order = int.from_bytes(head.take(-(-sum(counts) // 4)), "little")
    axes = tuple(order >> 2 * number & 3 for number in range(sum(counts)))
    features = model & 127
    if not (
        _STEPS[0] <= step <= _STEPS[1]
        and all(map(math.isfinite, centers))
        and [axes.count(axis) for axis in range(3)] == counts
        and 3 <= features <= 63
        and floor
    ):
        raise DamagedError("the settings of a grid make no sense")
    return Plan(step, centers, axes, features, sparsity, model > 127, slope, floor)


def _write_exact(values: np.ndarray, chosen: np.ndarray | None) -> bytes:
    if chosen is None or not chosen.any():
        return varint(0)
    places = np.flatnonzero(chosen).astype(np.int64)
    return varint(len(places)) + sized(exact.encode(places)) + sized(exact.encode(values[chosen]))


def _read_exact(head: Cursor, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return flat indices, and the values that belong there."""
    count = head.varint(values.size)
    if not count:
        return np.zeros(0, np.int64), np.zeros(0, values.dtype)
    places = exact.decode(head.sized(), (count,), np.int64)
    if places.min() < 0 or places.max() >= values.size:
        raise DamagedError("an exact value lies outside its grid")
    return places, exact.decode(head.sized(), (count,), values.dtype)
