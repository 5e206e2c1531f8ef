"""The encoder's choices for a grid. The decoder reads them and needs nothing from here."""

import numpy as np

from vfcompress.methods.bounded.grid_passes import Plan, as_volumes, halvings
from vfcompress.methods.bounded._tune import T

_PROBES = 2048  # samples from which each statistic is taken
_FAR = 2.0**44  # steps from zero beyond which a value is stored exactly
_SPIKE = 2.0**12  # the same, in multiples of the usual spread about the center
_SMALL = 3 << 19  # valid values up to which the default effort is not hurried


def survey(values: np.ndarray, bound: float) -> tuple[float, tuple[float, ...], np.ndarray | None]:
    """Return the step, the centers, and which values to store exactly. NaN marks no value."""
    far = min(_FAR * bound, float(np.finfo(values.dtype).max) / 4)
    centers, spikes, largest = [], None, 0.0
    for number, component in enumerate(values):
        probes = component.reshape(-1)[_spread(component.size)]
        if np.count_nonzero(np.abs(probes) <= far) < _PROBES // 16:
            probes = component[np.abs(component) <= far]
        probes = np.sort(probes[np.abs(probes) <= far])
        low, center, high = (
            float(probes[len(probes) * k // 256]) if len(probes) else 0.0 for k in (1, 128, 255)
        )
        reach = _SPIKE * (high - low + bound)
        least, most = max(center - reach, -far), min(center + reach, far)
        ends = [float(pick.reduce(component, None)) for pick in (np.fmin, np.fmax)]
        if ends[0] < least or ends[1] > most:
            spikes = np.zeros(values.shape, bool) if spikes is None else spikes
            spikes[number] = (component < least) | (component > most)
            ends = [low, high]
        centers.append(center)
        largest = max(largest, *np.abs(np.nan_to_num(ends)))
    # Room for rounding to the output type, which at worst doubles an error.
    rounding = (largest + bound) * float(np.finfo(values.dtype).eps) / 2 + largest * 2.0**-50
    step = 2 * (bound - min(rounding, bound / 2)) * (1 - 2.0**-24)
    return step, tuple(centers), spikes


def plans(
    values: np.ndarray, step: float, centers: tuple[float, ...], count: int, effort: str
) -> list[Plan]:
    """Return the plans to try on `count` valid values."""
    volumes = as_volumes(values)
    plan = Plan(step, centers, _axes(volumes, step), T.n3 if min(volumes.shape[2:]) > 1 else T.n2, T.sp, bool(T.local), T.slope, T.floor)
    return [plan]


def _spread(size: int, turn: float = 0.6180339887498949) -> np.ndarray:
    """Return indices that cover a range evenly and fall in step with no axis."""
    return (np.arange(_PROBES) * turn % 1 * size).astype(np.int64)


def _axes(volumes: np.ndarray, step: float) -> tuple[int, ...]:
    """Order the passes so that the last, which has half the samples, is the easiest; and so on."""
    space = volumes.shape[2:]
    turns = (0.8812714616, 0.7766393891, 0.6844301296, 0.6031687407, 0.5315553977)  # Roberts' R5
    probes = [_spread(length, turn) for length, turn in zip(volumes.shape, turns, strict=True)]

    def roughness(axis: int, spacing: int) -> float:
        if space[axis] <= 2 * spacing:
            return np.inf
        place, first = list(probes), _spread(space[axis] - 2 * spacing, turns[2 + axis])
        curve = np.zeros(_PROBES)
        for number, weight in enumerate((1.0, -2.0, 1.0)):
            place[2 + axis] = first + number * spacing
            curve += weight / step * volumes[tuple(place)].astype(np.float64)
        curve = curve[np.isfinite(curve)]
        return float(np.log(np.abs(curve) + T.rfl).mean()) if len(curve) else np.inf

    waiting = {
        axis: [roughness(axis, 1 << level) for level in range(count)]
        for axis, count in enumerate(halvings(space))
    }
    order = []
    while live := [axis for axis in (2, 1, 0) if waiting[axis]]:
        order.append(min(live, key=lambda axis: waiting[axis][0]))
        waiting[order[-1]].pop(0)
    return tuple(reversed(order))
