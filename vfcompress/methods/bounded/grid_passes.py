"""The order in which a grid's samples are coded, and the state that goes from pass to pass.

The first pass codes each frame's first sample. Every later one halves the spacing along one axis.
"""

import math
from typing import NamedTuple

import numpy as np

from vfcompress.coding import symbols
from vfcompress.methods.bounded import grid_loops, grid_stencil, grid_taps
from vfcompress.methods.bounded.grid_loops import Memory, Offsets, Steps, Walk
from vfcompress.methods.bounded.grid_stencil import BLOCK
from vfcompress.methods.bounded.grid_taps import KNOWN, REACH, SIZE
from vfcompress.methods.bounded._tune import T, arr


class Plan(NamedTuple):
    """The encoder's choices."""

    step: float
    centers: tuple[float, ...]  # of each component
    axes: tuple[int, ...]  # split by each pass after the first: 0, 1, 2 for z, y, x
    features: int  # at most
    sparsity: int
    local: bool
    slope: int  # 256ths by which the step shrinks with each coarser level...
    floor: int  # ...down to this many


def as_volumes(values: np.ndarray) -> np.ndarray:
    """View (components, frames, *space) with three axes of space, the last one long if any is."""
    space = [length for length in values.shape[2:] if length > 1]
    volumes = values.reshape(*values.shape[:2], *[1] * (3 - len(space)), *space)
    if volumes.shape[-1] < min(BLOCK, max(volumes.shape[2:])):
        return np.moveaxis(volumes, 2 + int(np.argmax(volumes.shape[2:])), -1)
    return volumes


def halvings(space: tuple[int, ...]) -> list[int]:
    """Return how often each axis is split."""
    return [(length - 1).bit_length() for length in space]


def level_ends(space: tuple[int, ...]) -> list[int]:
    """Return how many passes are done at the end of each level; a level halves every axis."""
    counts = halvings(space)
    finer = range(max(*counts, 1) - 1, -1, -1)
    return [1 + sum(max(count - level, 0) for count in counts) for level in finer]


class Passes:
    """Codes `values` in place, pass by pass. NaN marks those that are left out."""

    def __init__(
        self, values: np.ndarray, stack: tuple[int, ...], plan: Plan, bound: float | None = None
    ) -> None:
        """Give a bound to encode, and none to decode."""
        self.done = self.broken = 0
        self._flat, self._volumes = values.reshape(-1), as_volumes(values)
        self._plan, self._bound = plan, bound
        frames, space = values.shape[1], self._volumes.shape[2:]
        self._spacing = [1 << count for count in halvings(space)]
        # The second frame to predict from is the same level at the time before, if there is one.
        run = next((length for length in reversed(stack) if length > 1), 1)
        self._lags = np.array([0, 1, run if run < frames else 2])
        self._margins = (self._lags[min(frames - 1, 2)], *(REACH * (n > 1) for n in space[:2]), REACH)
        self._tables = symbols.tables()
        self._shrink = T.shrink / (1 + T.shk * symbols.expected_magnitudes())
        self._learned: dict[tuple[int, int], tuple] = {}
        self._scratch: dict[int, grid_stencil.Scratch] = {}
        self._planes = np.full((3, len(values), frames, 1, 1, 1), T.s0, np.float32)
        self._walks = [self._walk(self._planes, (0, 0, 0, 0), c, 2) for c in range(len(values))]
        self._split = 2

    def run(self, coder: symbols.Coder, end: int) -> None:
        """Code passes until `end` of them are done."""
        while self.done < end:
            self._code(coder, self._plan.axes[self.done - 1] if self.done else 2)
            self.done += 1

    def interpolate(self) -> None:
        """Stand in for the passes that are left with straight lines; gaps give the center."""
        centers = np.reshape(self._plan.centers, (-1, 1, 1, 1, 1))
        for axis in self._plan.axes[self.done - 1 :]:
            known = np.moveaxis(self._known(), 2 + axis, 2)
            self._spacing[axis] //= 2
            new = np.moveaxis(self._known(), 2 + axis, 2)[:, :, 1::2]
            low = known[:, :, : new.shape[2]]
            high = np.concatenate([known[:, :, 1:], known[:, :, -1:]], 2)[:, :, : new.shape[2]]
            new[...] = np.fmin(low, high) / 2 + np.fmax(low, high) / 2
        np.copyto(self._volumes, centers, where=np.isnan(self._volumes))

    def _known(self) -> np.ndarray:
        return self._volumes[(..., *(slice(None, None, spacing) for spacing in self._spacing))]

    def _walk(self, planes: np.ndarray, corner: tuple, component: int, axis: int) -> Walk:
        """Return the walk over a component's known samples."""
        known = self._known()
        shape, strides = known.shape[1:], [stride // known.itemsize for stride in known.strides]
        size, apart, *inner = (stride // planes.itemsize for stride in planes.strides)
        start = component * apart + int(np.dot(corner, inner))
        first = component * (self._flat.size // len(known))
        return Walk(shape, first, tuple(strides[1:]), start, tuple(inner), size, inner[1 + axis])

    def _code(self, coder: symbols.Coder, axis: int) -> None:
        components, *shape = self._known().shape
        # Margins of NaN lie before each axis, and so also after the one before it.
        padded = [length + margin for length, margin in zip(shape, self._margins, strict=True)]
        size = 3 * components * math.prod(padded)
        spare = int(np.dot(self._margins[1:], (padded[2] * padded[3], padded[3], 1))) + BLOCK
        flat = np.full(size + spare, np.nan, np.float32)
        planes = flat[:size].reshape(3, components, *padded)
        walks = [self._walk(planes, self._margins, c, axis) for c in range(components)]
        before = self._planes.reshape(-1)
        for c, (walk, earlier) in enumerate(zip(walks, self._walks, strict=True)):
            steps = self._steps(c)
            grid_loops.fill_planes(self._flat, flat, walk, steps, before, earlier, self._split)
        self._planes, self._walks, self._split = planes, walks, axis
        del before
        if self.done:
            self._spacing[axis] //= 2
            shape[1 + axis] = self._known().shape[2 + axis] // 2
        else:
            planes[KNOWN] = np.nan
        for c, walk in enumerate(walks):
            start = walk.start + (walk.strides[1 + axis] // 2 if self.done else 0)
            new = walk._replace(shape=tuple(shape), start=start)
            state = self._state(axis, c, planes, -(-shape[3] // BLOCK))
            self.broken += grid_loops.code_pass(self._flat, flat, new, self._steps(c), *state, coder)

    def _steps(self, component: int) -> Steps:
        plan, dimensions = self._plan, len(set(self._plan.axes)) or 1
        coarseness = len(plan.axes) - self.done
        share = max(256 - plan.slope * coarseness // dimensions, plan.floor) / 256
        decoding = self._bound is None
        center, bound = plan.centers[component], self._bound or 0.0
        return Steps(center, plan.step, share, bound, decoding, plan.sparsity, plan.local)

    def _state(self, axis: int, component: int, planes: np.ndarray, blocks: int) -> tuple:
        """Return the offsets, stencil, scratch space and memory for a pass over a component."""
        components, *rest = self._volumes.shape
        extent = (components, *(min(length, REACH + 1) for length in rest))
        taps = grid_taps.choose(extent, axis, component, self._plan.features)
        if (axis, component) not in self._learned:
            groups = np.maximum(np.diff(taps.ends, prepend=0), 1)
            clues = np.array([*(T.vi / groups), T.vf, T.vc, T.vs, T.vr, T.vl, T.vlost, T.vlb], np.float32)
            stencil = grid_stencil.fresh(taps.ridge, taps.prior)
            self._learned[axis, component] = stencil, clues, np.zeros(grid_loops.COUNTERS)
        stencil, clues, counters = self._learned[axis, component]
        stencil.moments[...] *= T.carry
        counters[:] = counters[grid_loops.SEEN] * T.carry, 0, 0, 0, (counters[4] + counters[2]) * T.carry
        width = len(stencil.weights)
        notes = np.zeros((grid_loops.NOTES, BLOCK), np.float32)
        notes[grid_taps.GROUPS] = 1
        memory = Memory(
            clues,
            counters,
            self._tables,
            self._shrink,
            np.zeros((blocks if self._plan.local else 1, width)),
            np.zeros(width, np.float32),
            notes,
            np.zeros(BLOCK, np.float32),
            np.zeros(BLOCK, np.float32),
            arr(),
        )
        strides = np.array(planes.strides) // planes.itemsize

        def distances(places: np.ndarray) -> np.ndarray:
            frames = -self._lags[places[:, 2]] - places[:, 2]
            return places @ strides + frames * strides[2]

        plus, minus, sizes, nearby = map(distances, (taps.plus, taps.minus, taps.sizes, taps.nearby))
        return Offsets(plus, minus, sizes, taps.ends, nearby), stencil, grid_stencil.scratch(width), memory
