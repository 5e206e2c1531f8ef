"""Choosing the cells of a grid from trials with plain cosines, which cost little.

Cosines separate by axis, and the waves of `waves.Waves` are close to them.
"""

import itertools
import math
from collections.abc import Iterator

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from vfcompress.coding import trellis, weights
from vfcompress.methods.contract import Budget, Curve, Domain, Settings
from vfcompress.methods.fit import waves
from vfcompress.methods.fit.waves import Layout
from vfcompress.rbf.kernels import KERNELS

_WIDTH = (256, 64, 32)  # of the cells, by dimension, whose full spectrum gives the curve
_BINS = 8  # to an octave of the coefficients' sizes
_KEPT = 1.5  # steps from which a coefficient is worth its bits
_BITS = 6.0  # of such a coefficient, with its share of the zeros
_NOISE = 0.3  # squared steps of error in it

_CENTERS_PER_WAVE = 2.0  # more make purer waves, which take fewer bits but longer to evaluate
_OVERLAP = 1.5  # in half periods of the shortest wave: smoothness against paying twice
_WAVES = (768, 512, 384, 256, 192, 128, 96, 64, 32, 16)  # to a cell, tried in this order
# Operations allowed for a basis: in any tile, and for each of its values.
_WORK = {"fast": (4e9, 1e3), "default": (2e10, 4e3), "best": (2e11, 4e4)}
_FINER = 1.3  # between the resolutions that are tried
_FULL = 1.8  # half periods to a sample at which every wave of a cell is in use, in 3D too
_TRIAL_FRAMES = 4


class Pilot:
    """What the spectrum of (components, frames, *space) values says about coding them."""

    def __init__(self, values: np.ndarray, domain: Domain) -> None:
        self._domain, self._values = domain, _filled(values, domain.valid)
        ndim = len(domain.space)
        self._active = max(sum(size > 1 for size in domain.space), 1)
        widths = tuple(-(-n // -(-n // _WIDTH[self._active - 1])) for n in domain.space)
        layout = Layout(widths, (0,) * ndim, widths, 0, 0, 0.0)
        self._unit = float(max(values.max(), -values.min())) or 1.0
        self._spectrum = np.abs(_transform(self._values, layout, self._unit))
        self._present = 1.0 if domain.valid is None else float(domain.valid.mean())
        # The exponent and first bits of a float32 are a histogram's bins on a logarithmic scale.
        counts = np.bincount(self._spectrum.reshape(-1).view(np.int32) >> 20, minlength=2048)
        edges = (np.arange(len(counts), dtype=np.int32) << 20)[: 160 * _BINS].view(np.float32)
        self._edges = edges[90 * _BINS :].astype(float) * self._unit
        counts, sizes = counts[90 * _BINS : 160 * _BINS] * self._present, 1.044 * self._edges
        kept = np.cumsum(counts[::-1])[::-1]
        octaves = np.cumsum(kept[::-1])[::-1] / _BINS
        dropped = np.cumsum(np.r_[0, (counts * sizes**2)[:-1]])
        useful = slice(max(int(np.count_nonzero(kept)), 1) + 1)
        self._edges = self._edges[useful]
        self.curve = Curve(
            ((_BITS * kept + octaves) / 8)[useful][::-1],
            (dropped + kept * _NOISE * (sizes / _KEPT) ** 2)[useful][::-1],
            kept[useful][::-1] / domain.components,
        )

    def step(self, budget: Budget) -> float:
        """Guess the step that meets a budget of error or bytes."""
        if budget.kind == "bytes":
            return float(np.interp(budget.amount, self.curve.bytes, self._edges[::-1])) / _KEPT
        errors = np.maximum.accumulate(self.curve.squared_error[::-1])
        return float(np.interp(budget.amount, errors, self._edges)) / _KEPT

    def layouts(self, budget: Budget, settings: Settings) -> Iterator[Layout]:
        """Yield the most promising layout, and then finer ones in case it falls short."""
        step = self.step(budget)
        density = self._density(step)
        costs: dict[Layout, float] = {}

        def layout(rung: int) -> Layout:
            return self._layout(density * _FINER**rung, settings)

        def cost(rung: int) -> float:
            if (tried := layout(rung)) not in costs:
                costs[tried] = self._cost(tried, step)
            return costs[tried]

        best = 0
        if settings.effort != "fast":
            for way in (1, -1):
                while cost(best + way) < cost(best):
                    best += way
        for rung in itertools.count(best, 2):
            yield layout(rung)
            if density.min() * _FINER**rung >= _FULL:
                return

    def _density(self, step: float) -> np.ndarray:
        """Return the half periods to a sample, along each axis, that hold nearly all of note."""
        shape = self._spectrum.shape[3:]
        noted = np.flatnonzero(self._spectrum > _KEPT * step / self._unit) % math.prod(shape)
        if not len(noted):
            return 1 / np.array(shape, float)
        numbers = (np.stack(np.unravel_index(noted, shape), axis=1) + 0.5) / shape
        spans = np.sqrt((numbers**2).mean(axis=0))
        return spans * np.quantile(np.linalg.norm(numbers / spans, axis=1), 0.98)

    def _layout(self, density: np.ndarray, settings: Settings) -> Layout:
        """Return the largest cells of this resolution whose basis is affordable."""
        fixed, each = _WORK[settings.effort]
        for count in _WAVES:
            layout = _cells(self._domain.space, np.minimum(density, _FULL), count, settings)
            samples, size = math.prod(layout.shape), len(waves.modes(layout.shape, layout.bands))
            counts = layout.counts(self._domain.space)
            classes = math.prod(min(count, 3) for count in counts) + self._gapped(layout)
            work = (classes * (samples + 2 * size) + 2 * layout.centers * samples / size) * size**2
            work += layout.centers**2 * (layout.centers + 3 * size) + 300 * layout.centers * samples
            if (
                work <= fixed + each * self._values.size
                and 2 * samples * size <= waves.MOST_ENTRIES
            ):
                break
        return layout

    def _gapped(self, layout: Layout) -> int:
        """Estimate how many cells need a basis of their own for their missing samples."""
        if self._domain.valid is None:
            return 0
        masks = self._domain.valid.reshape(-1, *self._domain.space)
        some = every = masks[
            np.r_[
                True, (masks[1:] != masks[:-1]).reshape(len(masks) - 1, masks[0].size).any(axis=1)
            ]
        ]
        for axis, stride in enumerate(layout.strides, 1):
            starts = np.arange(0, masks.shape[axis], stride)
            some = np.logical_or.reduceat(some, starts, axis)
            every = np.logical_and.reduceat(every, starts, axis)
        return int(np.count_nonzero(some & ~every))

    def _cost(self, layout: Layout, step: float) -> float:
        """Return squared error + price * bits, in squared steps, on a few frames."""
        values = self._values[:, :: -(-self._domain.frames // _TRIAL_FRAMES)]
        numbers = waves.modes(layout.shape, layout.bands)
        found = _transform(values, layout, step, np.float64)[..., *numbers.T]
        cover = [sum_of_squares(layout, axis, n) for axis, n in enumerate(self._domain.space)]
        energy = np.square(values / step).sum(axis=(0, 1))
        for line in reversed(cover):
            energy = energy @ line
        targets = np.ascontiguousarray(found.swapaxes(0, 1)).reshape(*values.shape[1::-1], -1)
        table = weights.Table.empty(np.full(found.shape[2], len(numbers)), *targets.shape[:2])
        error, bits = trellis.quantize(
            targets, 1.0, trellis.PRICE, table, waves.neighbours(numbers)
        )
        error += max(float(energy) - float(np.vdot(targets, targets)), 0.0)
        return error / math.prod(line.mean() for line in cover) ** 0.5 + trellis.PRICE * bits


def sum_of_squares(layout: Layout, axis: int, size: int) -> np.ndarray:
    """Return the sum over cells of their squared weights along one axis."""
    stride, overlap = layout.strides[axis], layout.overlaps[axis]
    total, ramp = np.ones(size), layout.window(axis, 0, size)[stride:]
    for start in range(stride, size - overlap, stride):
        total[start : start + overlap] = ramp**2 + (1 - ramp) ** 2
    return total


def _cells(space: tuple[int, ...], density: np.ndarray, count: int, settings: Settings) -> Layout:
    """Lay out cells that hold about `count` waves at this density."""
    sizes, reach = np.array(space), 2.0
    while reach < waves.MOST_BAND / 2:  # widen the cells until they hold that many
        widths = np.minimum(np.ceil(1.1 * reach / np.minimum(density, 1)), sizes).astype(int)
        bands = np.ceil(widths * density).astype(int)
        if np.all(widths == sizes) or len(waves.modes(tuple(widths), tuple(bands))) > count:
            break
        reach *= 1.1
    strides, overlaps = [], []
    for size, fine in zip(space, density, strict=True):
        width = 1.1 * reach / min(fine, 1)
        ramp = _OVERLAP / min(fine, 1) if settings.overlap is None else 2 * settings.overlap * width
        overlap = max(round(min(ramp, width / 2) - 1), 0)
        cells = max(math.ceil((size - overlap) / (width - overlap) - 0.1), 1)
        stride = -(-(size - overlap) // cells) if cells > 1 else size
        strides.append(stride)
        overlaps.append(min(overlap, stride - 1, size - stride))
    shape = tuple(s + o for s, o in zip(strides, overlaps, strict=True))
    band = tuple(
        min(max(math.ceil(n * fine), 2), waves.MOST_BAND)
        for n, fine in zip(shape, density, strict=True)
    )
    centers = min(
        math.ceil(_CENTERS_PER_WAVE * len(waves.modes(shape, band))) + 8, math.prod(shape)
    )
    kernel = KERNELS[settings.kernel].number
    return Layout(tuple(strides), tuple(overlaps), band, centers, kernel, settings.epsilon or 0.0)


def _transform(
    values: np.ndarray, layout: Layout, unit: float, dtype: type = np.float32
) -> np.ndarray:
    """Return (components, frames, cells, *waves along each axis) coefficients, in units."""
    space, result = values.shape[2:], values
    if dtype != values.dtype:
        result = np.divide(values, unit, out=np.empty(values.shape, dtype), casting="same_kind")
        unit = 1.0
    counts, spans = layout.counts(space), tuple(map(min, layout.shape, layout.bands))
    for axis, (size, count, span) in enumerate(zip(space, counts, spans, strict=True)):
        stride, width = layout.strides[axis], layout.shape[axis]
        lines = result.reshape(-1, size, math.prod(space[axis + 1 :]))
        result = np.empty((len(lines), count, span, lines.shape[2]), dtype)
        for first, last in itertools.pairwise(sorted({0, 1, max(count - 1, 1), count})):
            window = layout.window(axis, first, size)[: size - first * stride, None]
            basis = np.linalg.qr(window * waves.cosines(width, span)[: len(window)])[0]
            matrix = np.pad(window * basis / unit, ((0, 0), (0, span - basis.shape[1]))).astype(
                dtype
            )
            cells = sliding_window_view(lines, len(window), axis=1)[:, first * stride :: stride]
            cells = cells[:, : last - first]
            if lines.shape[2] == 1:
                result[:, first:last, :, 0] = (cells[:, :, 0].swapaxes(0, 1) @ matrix).swapaxes(
                    0, 1
                )
            else:
                np.matmul(matrix.T, cells.swapaxes(2, 3), out=result[:, first:last])
        unit = 1.0
    result = result.reshape(*values.shape[:2], *itertools.chain(*zip(counts, spans, strict=True)))
    result = result.transpose(0, 1, *range(2, result.ndim, 2), *range(3, result.ndim, 2))
    return result.reshape(*values.shape[:2], -1, *spans)


def _filled(values: np.ndarray, valid: np.ndarray | None) -> np.ndarray:
    """Give missing samples the value of the nearest valid one, so that gaps add no edges."""
    if valid is None:
        return values
    from scipy import ndimage

    result, last, nearest = values.copy(), None, ()
    for row in np.ndindex(values.shape[:2]):
        if valid[row].any() and not valid[row].all():
            if last is None or not np.array_equal(last, valid[row]):
                last = valid[row]
                nearest = ndimage.distance_transform_edt(
                    ~last, return_distances=False, return_indices=True
                )
            result[row] = values[row][tuple(nearest)]
    return result
