"""A tile as levels, each fitted to what the coarser ones left, with patches at its pins."""

import math
from collections.abc import Sequence

import numpy as np

from vfcompress.coding.fields import Cursor, sized
from vfcompress.methods.contract import Budget, Domain, Encoded, Pins, Settings, Tile
from vfcompress.methods.fit import pins as pinning
from vfcompress.methods.fit.layer import Layer
from vfcompress.methods.fit.pins import Patches
from vfcompress.methods.fit.planning import Level, Planner
from vfcompress.rbf.model import MOST_LEVELS, Model
from vfcompress.support.errors import DamagedError

_GROWTH = 4.0  # in size from level to level: cheap previews against coding things twice
_LEAST = {"bytes": 60.0, "centers": 6.0}  # that a frame's coarsest level is worth having
_PATCH_SPAN = 16.0  # coefficients' worth of samples under a patch: gentleness against added error
_HARM = 0.1  # share of the error that patches may add before narrower ones are tried
_UNUSED = 0.04  # share of the bytes that is not worth another attempt
_ATTEMPTS = 8


def encode(tile: Tile, budget: Budget, settings: Settings, count: int) -> Encoded:
    """Fit `count` levels."""
    planner, packed = Planner(tile, settings), settings.storage == "packed"
    rest = planner.values
    layers: list[Layer] = []

    def size(layer: Layer) -> int:
        return len(layer.to_bytes()) + 1 if packed else plain_bytes(layer.models(tile.domain, 1))

    def left(spent: float = 0.0) -> Budget:
        if budget.kind == "bytes":
            spent += sum(size(layer) for layer in layers) + int(packed)
        elif budget.kind == "centers":
            spent += sum(layer.centers for layer in layers)
        return budget._replace(amount=max(budget.amount - spent, 0.0))

    for coarse in _coarse_budgets(planner, budget, count, packed, tile.domain.frames):
        level = planner.fit(rest, coarse)
        rest, layers = level.residual(), [*layers, level.layer]
    span, reserve = _PATCH_SPAN, 0.0
    if tile.pins is not None and budget.kind == "bytes":
        each = pinning.usual_bytes(tile.domain) if packed else planner.cell_bytes
        reserve = min(each * len(tile.pins.frame), budget.amount / 2)
    level, patches = planner.fit(rest, left(reserve)), Patches()
    for attempt in range(_ATTEMPTS if tile.pins is not None and len(tile.pins.frame) else 0):
        assert tile.pins is not None
        if attempt:
            level = planner.refit(level, rest, left(reserve))
        models = _models([*layers, level.layer], Patches(), tile.domain)
        patches, error, span = _pin(tile, tile.pins, planner, level, models, span)
        if budget.kind == "bytes":
            extra = len(sized(patches.to_bytes())) - 1
            if not packed:
                extra = planner.cell_bytes * sum(len(each.frame) for each in patches.rounds)
            unused = left().amount - (size(level.layer) - packed + extra)
            if (
                reserve >= left().amount
                or 0 <= unused <= (_UNUSED if attempt == 0 else 1) * budget.amount
            ):
                break
            reserve = max(extra, reserve * (unused < 0)) * (1 + 0.01 * 2**attempt)
        elif budget.kind == "squared_error" and error > budget.amount * (1 - 1e-5) >= level.error:
            reserve = max(error - level.error, reserve) + 0.002 * 2**attempt * budget.amount
            reserve = min(reserve, 0.9 * budget.amount)
        else:
            break
    layers.append(level.layer)
    centers, cells = sum(each.centers for each in layers), sum(each.cells for each in layers)
    if not packed:
        return Encoded((), _models(layers, patches, tile.domain), None, centers, cells, count)
    segments = [_segment(layer, Patches()) for layer in layers[:-1]] + [
        _segment(layers[-1], patches)
    ]
    return Encoded(segments, (), None, centers, cells, count)


def decode(segments: Sequence[bytes], domain: Domain, level: int | None = None) -> np.ndarray:
    """See `contract.Method`."""
    values = np.zeros((domain.components, domain.frames, math.prod(domain.space)))
    with np.errstate(all="ignore"):  # damaged bytes can hold any number
        layers, patches = _read(segments, domain, level)
        for layer in layers:
            layer.add_to(values)
        patches.add_to(values, domain)
    return cast(values, domain)


def models(segments: Sequence[bytes], domain: Domain, level: int | None = None) -> list[Model]:
    """See `contract.ModelMethod`."""
    with np.errstate(all="ignore"):
        return _models(*_read(segments, domain, level), domain)


def cast(values: np.ndarray, domain: Domain) -> np.ndarray:
    """Return values in the domain's shape and type, held within its range."""
    most = np.finfo(domain.dtype).max
    return np.clip(values, -most, most, out=values).astype(domain.dtype).reshape(domain.shape)


def plain_bytes(frames: Sequence[Model]) -> int:
    return sum(array.nbytes for model in frames for array in model.to_arrays().values())


def _coarse_budgets(
    planner: Planner, budget: Budget, count: int, packed: bool, frames: int
) -> list[Budget]:
    """Give the levels before the last sizes that grow geometrically."""
    if count == 1:
        return []
    kind, total = budget
    if kind == "squared_error":
        whole = planner.fit(planner.values, budget).layer
        kind, total = ("bytes", len(whole.to_bytes())) if packed else ("centers", whole.centers)
    total = min(total, planner.values.size * 8 if kind == "bytes" else planner.samples)
    growth = np.clip((total / (frames * _LEAST[kind])) ** (1 / (count - 1)), 1.2, _GROWTH)
    shares = growth ** np.arange(count)
    return [Budget(kind, math.floor(total * share)) for share in shares[:-1] / shares.sum()]


def _pin(
    tile: Tile, pins: Pins, planner: Planner, level: Level, frames: Sequence[Model], span: float
) -> tuple[Patches, float, float]:
    """Return the widest patches that do little harm, the error with them, and their span."""
    numbers = 0 if level.layer.table is None else np.count_nonzero(level.layer.table.multiples)
    samples = planner.values.size / max(numbers, 16 * tile.domain.components)
    residual = level.residual()
    before = planner.measure(residual)
    while True:
        reach = pinning.radii(tile, pins, span * samples)
        patches = pinning.correct(tile, pins, frames.__getitem__, reach)
        negative = -residual.reshape(*tile.domain.shape[:2], -1)
        patches.add_to(negative, tile.domain)
        error = planner.measure(planner.masked(np.negative(negative, out=negative)))
        if error <= (1 + _HARM) * before or span * samples < 1e-6:
            return patches, error, span
        span /= 2 ** pins.tangents.shape[2]


def _segment(layer: Layer, patches: Patches) -> bytes:
    data = sized(patches.to_bytes()) + layer.to_bytes()
    return b"" if data == sized(b"") else data


def _read(
    segments: Sequence[bytes], domain: Domain, level: int | None
) -> tuple[list[Layer], Patches]:
    """Only the last level has patches, so a preview goes without."""
    if not 0 < len(segments) <= MOST_LEVELS:
        raise DamagedError("a fit has an impossible number of levels")
    layers, patches = [], Patches()
    for number in range(len(segments))[:level]:
        cursor = Cursor(segments[number] or sized(b""))
        patches = Patches.from_bytes(cursor.sized(), domain)
        layers.append(Layer.from_bytes(cursor.rest(), domain))
    return layers, patches


def _models(layers: Sequence[Layer], patches: Patches, domain: Domain) -> list[Model]:
    levels = [layer.models(domain, number) for number, layer in enumerate(layers, 1)]
    return [
        Model.sum([*[each[frame] for each in levels], patches.model(frame, domain, len(layers))])
        for frame in range(domain.frames)
    ]
