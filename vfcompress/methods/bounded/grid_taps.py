"""Which decoded samples a pass looks at, to predict a new sample and the size of its correction.

A pass has three planes, each with axes (component, frame, z, y, x). New sample i lies between the
KNOWN samples i and i + 1 along the axis that the pass splits; its DETAIL is its value less their
mean, and its SIZE is the magnitude of its correction.
"""

import functools
import itertools
from typing import NamedTuple

import numpy as np
from vfcompress.methods.bounded._tune import T

KNOWN, DETAIL, SIZE = range(3)
REACH = 3  # no tap lies farther away along an axis of space
GROUPS = 8  # of SIZE taps
_LEFT = 2  # details just before in the row, which are the first features

Place = tuple[int, ...]  # plane; then offsets in component, earlier frame (0, 1, 2), z, y, x


class Taps(NamedTuple):
    """Features are: two details to the left, differences `plus - minus`, then other details."""

    plus: np.ndarray  # (features, 6) places
    minus: np.ndarray  # (2 + differences, 6)
    ridge: np.ndarray  # (features,) how firmly each weight is held at its prior
    prior: np.ndarray  # (features,)
    sizes: np.ndarray  # (n, 6), group after group
    ends: np.ndarray  # (GROUPS,) where each group of `sizes` ends
    nearby: np.ndarray  # (n, 6) known samples, nearest first


@functools.lru_cache(maxsize=256)
def choose(extent: tuple[int, ...], axis: int, component: int, most: int) -> Taps:
    """Return at most `most` features. `extent` is the tile's shape, cut off at REACH + 1."""
    ranked = sorted(_candidates(extent, axis, component))[: most - _LEFT]
    left = [(10 * k * k, (DETAIL, 0, 0, 0, 0, -k), ()) for k in (1, 2)]
    differences = [feature for feature in ranked if feature[2]]
    features = left + differences + [feature for feature in ranked if not feature[2]]
    # The cubic through four samples, which is the r^3 interpolant's limit on a line.
    cubic = {(_along(axis, k + 1), _along(axis, k)): -k / 16 for k in (-1, 1)}
    groups = _size_groups(extent, axis, component)
    near = sorted((_distance(o, axis), o) for o in _offsets(extent, 2))
    return Taps(
        plus=np.array([plus for _, plus, _ in features]),
        minus=np.array([minus or plus for _, plus, minus in left + differences]),
        ridge=np.array([T.ridge * max(cost, 10) for cost, _, _ in features], float),
        prior=np.array([cubic.get((plus, minus), 0.0) for _, plus, minus in features]),
        sizes=np.array([place for group in groups for place in group]),
        ends=np.cumsum([len(group) for group in groups]),
        nearby=np.array([(KNOWN, 0, 0, *o) for distance, o in near if distance <= 3]),
    )


def _along(axis: int, steps: int, start: Place = (KNOWN, 0, 0, 0, 0, 0)) -> Place:
    return tuple(at + steps * (number == 3 + axis) for number, at in enumerate(start))


def _offsets(extent: tuple[int, ...], reach: int) -> list[tuple[int, ...]]:
    limits = (min(reach, length - 1) for length in extent[2:])
    return list(itertools.product(*(range(-limit, limit + 1) for limit in limits)))


def _distance(offset: tuple[int, ...], axis: int) -> int:
    """Return the squared distance of a known sample from the new one, less 1/4."""
    return sum(k * k for k in offset) - offset[axis]


def _others(extent: tuple[int, ...], component: int) -> range:
    return range(-min(component, 2), min(extent[0] - component, 3))


def _candidates(
    extent: tuple[int, ...], axis: int, component: int
) -> list[tuple[int, Place, Place]]:
    """Return (cost, plus, minus) of every feature; the cheapest are those that help most."""
    found: list[tuple[int, Place, Place]] = []
    sources = itertools.product(_others(extent, component), range(min(extent[1], 3)))
    for (other, back), offset in itertools.product(sources, _offsets(extent, REACH)):
        along = offset[axis] ** 2
        across = sum(k * k for k in offset) - along
        if along + across > 9:
            continue
        extra = T.other * bool(other) + (0, T.b1, T.b2)[back] + T.ob * bool(other and back)
        known = (KNOWN, other, back, *offset)
        if back or other < 0 or (other == 0 and offset[:2] < (0, 0)):
            cost = T.da * along + T.dc * across + extra - T.do * bool(other)
            found.append((cost, (DETAIL, *known[1:]), ()))
        if along < 9:
            cost = T.ga * along + T.gc * across + extra + T.go * bool(other or back)
            found.append((cost, _along(axis, 1, known), known))
        if across and not (along or other or back):
            far = int(np.argmax(np.abs(offset)))
            found.append((T.xc * across + T.x0, known, _along(far, -np.sign(offset[far]), known)))
    return found


def _size_groups(extent: tuple[int, ...], axis: int, component: int) -> list[list[Place]]:
    """Sizes not yet coded in this pass hold what the pass before found there."""
    groups: list[list[Place]] = [[] for _ in range(GROUPS)]
    ring = 1 if min(extent[2:]) > 1 else 2
    for offset in _offsets(extent, 2):
        distance, own = sum(k * k for k in offset), (SIZE, 0, 0, *offset)
        if offset[:2] < (0, 0) and distance <= 3 * ring - 1:
            groups[min(distance, 3) - 1].append(own)
        elif offset >= (0, 0, 0) and _distance(offset, axis) <= ring:
            groups[3 if _distance(offset, axis) == 0 else 4].append(own)
        if distance <= ring:
            for other in _others(extent, component):
                if other < 0 or (other and not distance):
                    groups[5 if other < 0 and not distance else 6].append((SIZE, other, *own[2:]))
            if extent[1] > 1:
                groups[7].append((SIZE, 0, 1, *offset))
    return groups
