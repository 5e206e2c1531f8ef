"""Evaluate a .vrbf with plain storage, using h5py, numpy and the pages in this folder alone.

It reads a field's first part, in model coordinates. It checks nothing, and is not fast.
"""

import itertools
import json
import zlib
from collections.abc import Iterator
from pathlib import Path

import h5py
import numpy as np

KERNELS = [
    lambda r: r**2 * np.log(np.where(r > 0, r, 1)),
    lambda r: r,
    lambda r: r**3,
    lambda r: r**5,
    lambda r: np.exp(-(r**2)),
    lambda r: np.sqrt(1 + r**2),
    lambda r: 1 / np.sqrt(1 + r**2),
    lambda r: 1 / (1 + r**2),
    lambda r: np.maximum(1 - r, 0) ** 2,
    lambda r: np.maximum(1 - r, 0) ** 4 * (4 * r + 1),
    lambda r: np.maximum(1 - r, 0) ** 6 * (35 * r**2 + 18 * r + 3),
    lambda r: np.maximum(1 - r, 0) ** 8 * (32 * r**3 + 25 * r**2 + 8 * r + 1),
]


def evaluate(path: Path, x: np.ndarray, field: int = 0, index: tuple[int, ...] = ()) -> np.ndarray:
    """Return the (n, components) values at (n, ndim) model coordinates, in the frame `index`."""
    with h5py.File(path) as file:
        header = json.loads(zlib.decompress(file["header"][...].tobytes()))
        rows, arrays = file["index"][...], [file[n][...] for n in ("cells", "centers", "lambdas")]
    catalog, cut = header["catalog"], header["cuts"][field][0]
    entry = catalog["fields"][field]
    stream = len(catalog.get("carried", [])) + sum(map(len, header["cuts"][:field]))
    stack, space = ([catalog["dims"][d] for d in entry.get(key, [])] for key in ("stack", "space"))
    group = frame = 0
    for i, size, step in zip(index or [0] * len(stack), stack, cut["step"], strict=False):
        group = group * -(-size // step) + i // step
        frame = frame * min(step, size - i // step * step) + i % step
    terms = leaves(cut, x) if "planes" in cut else boxes(cut, space, x)
    total = np.zeros((len(x), len(entry["parts"][0]["components"])))
    for pieces, piece, weight, local in terms:
        own = rows[(rows["stream"] == stream) & (rows["item"] == group * pieces + piece)]
        if len(own) > 1:
            model = []
            for array, row in zip(arrays, own[1 + 3 * frame :], strict=False):
                start, count = (int(row[key]) // array.strides[0] for key in ("offset", "length"))
                model.append(array[start : start + count])
            total += weight[:, None] * tile(*model, local, total.shape[1])
    return total


def ramp(x: np.ndarray, middle: float, half: float) -> np.ndarray:
    t = np.clip((x - middle) / (2 * half) + 0.5, 0, 1)
    return 10 * t**3 - 15 * t**4 + 6 * t**5


def boxes(cut: dict, space: list[int], x: np.ndarray) -> Iterator[tuple]:
    """Yield a grid's number of pieces, a piece, its weight and the points as it sees them."""
    steps, wraps = cut["step"][-len(space) :], cut["wraps"]
    corners = list(itertools.product(*map(range, [0] * len(space), space, steps)))
    turns = itertools.product(
        *[(-n, 0, n) if w else (0,) for n, w in zip(space, wraps, strict=True)]
    )
    for turn, (piece, corner) in itertools.product(turns, enumerate(corners)):
        weight, local = np.ones(len(x)), x + turn
        for axis, (a, n, step, wrap) in enumerate(zip(corner, space, steps, wraps, strict=True)):
            b, along = min(a + step, n), local[:, axis]
            rise = ramp(along, a - 0.5, 2.5) if a > 0 or wrap else 1
            weight *= rise - (ramp(along, b - 0.5, 2.5) if b < n or wrap else 0)
            along -= a - 3 if wrap else max(a - 3, 0)
        yield len(corners), piece, weight, local


def leaves(cut: dict, x: np.ndarray) -> Iterator[tuple]:
    """The same for scattered points."""
    weights = [np.ones(len(x))]
    for node, (axis, middle, half) in enumerate(cut["planes"]):
        second = ramp(x[:, axis], middle, half)
        weights += [weights[node] * (1 - second), weights[node] * second]
    for piece, weight in enumerate(weights[len(cut["planes"]) :]):
        yield len(cut["planes"]) + 2, piece, weight, x


def tile(
    cells: np.ndarray, centers: np.ndarray, lambdas: np.ndarray, x: np.ndarray, components: int
) -> np.ndarray:
    """Evaluate one frame of one tile."""
    ndim, first, sums = x.shape[1], 0, {}
    for cell in cells:
        level, kernel, arc, shared, size = cell[:5].astype(int)
        low, high, below, above, origin, scale = cell[5 : 5 + 6 * ndim].reshape(6, ndim)
        own, first = slice(first, first + size), first + size
        u, at = ((p - origin) * scale for p in (x, centers[own, :ndim]))
        r = np.linalg.norm(u[:, None] - at, axis=2)
        if arc:
            r = 2 * scale[0] * np.arcsin(np.minimum(r / (2 * scale[0]), 1))
        pairs = itertools.combinations_with_replacement(u.T, 2)
        monomials = np.column_stack([np.ones(len(u)), u, *(a * b for a, b in pairs)])
        tail = cell[5 + 6 * ndim :][: monomials.shape[1] * components].reshape(-1, components)
        value = monomials @ tail + KERNELS[kernel](r) @ lambdas[own, :components]
        weight = np.ones((len(x), 1))
        for axis in range(ndim):
            for side, margin in ((low[axis], below[axis]), (high[axis], -above[axis])):
                weight *= ramp(x[:, [axis]], side, margin) if margin else 1
        before = sums.get(level * shared, (0, 0))
        sums[level * shared] = before[0] + weight * value, before[1] + weight
    parts = (
        value / np.maximum(total, 1e-30) if key else value for key, (value, total) in sums.items()
    )
    return sum(parts, np.zeros((len(x), components)))
