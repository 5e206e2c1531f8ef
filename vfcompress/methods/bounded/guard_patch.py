"""The record of the moves that keep critical points. One loop encodes and decodes it."""

import math
import struct
from typing import NamedTuple

import numpy as np

from vfcompress.coding import binary
from vfcompress.coding.binary import INTEGER_CONTEXTS, Coder, code_bit, code_signed
from vfcompress.coding.fields import Cursor
from vfcompress.support.jit import kernel

EXACT = -1  # the level of a sample that is stored as it is
MOST_LEVELS = 256  # steps reach down to the bound over two to this power

_NEARNESSES, _SPEEDS, _CROWDS = 8, 5, 3
_LEVELS = _NEARNESSES * _SPEEDS * _CROWDS  # where each kind of context starts, after the flags
_STEPS = _LEVELS + 8 * INTEGER_CONTEXTS
_CONTEXTS = _STEPS + 64 * INTEGER_CONTEXTS


class _Moves(NamedTuple):
    samples: np.ndarray  # ascending, and then one number past all samples
    levels: np.ndarray
    steps: np.ndarray


def encode(
    values: np.ndarray, samples: np.ndarray, levels: np.ndarray, steps: np.ndarray, bound: float
) -> bytes:
    """Make the moves in (components, frames, *space) `values`, and return their record."""
    fastest = float(np.abs(values.reshape(len(values), -1)[:, samples]).max())
    rows = (np.concatenate([a, a[:1] * 0 - 1]) for a in (samples, levels, steps))
    coder = binary.encoder(values[0].size // 4 + 128 * len(samples) + 64)
    _apply(coder, values, _Moves(*rows), bound, fastest)
    stream = binary.finish(coder)
    assert stream is not None
    return struct.pack("<2d", bound, fastest) + stream


def decode(data: bytes, values: np.ndarray) -> None:
    """Make the recorded moves."""
    cursor, none = Cursor(data), np.full(1, -1)
    bound, fastest = cursor.unpack("2d")
    moves = _Moves(none, none, np.zeros((1, len(values)), np.int64))
    _apply(binary.decoder(cursor.rest()), values, moves, bound, fastest)


def _apply(coder: Coder, values: np.ndarray, moves: _Moves, bound: float, fastest: float) -> None:
    space, flat = values.shape[2:], values.reshape(len(values), -1)
    strides = np.array([math.prod(space[axis + 1 :]) for axis in range(len(space))])
    marks, model = np.zeros(flat.shape[1], np.int16), binary.contexts(_CONTEXTS)
    _code(coder, model, flat, strides, marks, moves, bound, fastest)


@kernel(_nrt=False)
def moved(value: float, steps: float, step: float, single: bool) -> float:
    result = value + steps * step
    return np.float64(np.float32(result)) if single else result


@kernel(_nrt=False)
def _octaves(value: float, top: float, most: int) -> int:
    """Return how often `top` can be halved and stay over `value`."""
    count = 0
    while count < most and value < top:
        count, top = count + 1, top / 2
    return count


@kernel(_nrt=False)
def _code(
    coder: Coder,
    model: np.ndarray,
    values: np.ndarray,
    strides: np.ndarray,
    marks: np.ndarray,
    moves: _Moves,
    bound: float,
    fastest: float,
) -> None:
    """`marks` gets one more than the level of each sample that moves."""
    components, count = values.shape
    done = 0
    for sample in range(count):
        speed = 0.0
        for c in range(components):
            speed = max(speed, abs(values[c, sample]))
        if not speed <= fastest:
            continue
        nearness = scale = 0.0
        for c in range(components):
            here, spread = np.float64(values[c, sample]), 0.0
            for stride in strides:
                before, after = (
                    values[c, max(sample - stride, 0)],
                    values[c, min(sample + stride, count - 1)],
                )
                spread = max(spread, abs(before - here), abs(after - here))
            nearness = max(nearness, abs(here) / spread if spread else 99.0)
            scale = max(scale, spread)
        crowd = known = 0
        for stride in strides:
            for back in range(stride, stride + (2 if stride > 1 else 1)):
                if sample >= back and marks[sample - back]:
                    crowd, known = crowd + 1, marks[sample - back]
        context = _octaves(nearness, 12.0, _NEARNESSES - 1)
        context = context * _SPEEDS + _octaves(speed, 2 * bound, _SPEEDS - 1)
        context = context * _CROWDS + min(crowd, _CROWDS - 1)
        if not code_bit(coder, model, context, np.int64(moves.samples[done] == sample)):
            continue
        guess = _octaves(max(scale, speed), bound, MOST_LEVELS - 1)
        context = _LEVELS + min(guess, 7) * INTEGER_CONTEXTS
        level = (
            guess + code_signed(coder, model, context, moves.levels[done] - guess)
        ) % MOST_LEVELS
        step, earlier = bound, 0
        for _ in range(level):
            step /= 2
        for c in range(components):
            here = np.float64(values[c, sample])
            way = -1 if here < 0 else 1
            context = (
                min(max(level - guess + 1, 0), 5) * 4
                + earlier
                + (c == components - 1 and not earlier) * 3
            ) * 2 + (abs(here) < step)
            steps = way * code_signed(
                coder, model, _STEPS + context * INTEGER_CONTEXTS, way * moves.steps[done, c]
            )
            earlier = max(earlier, min(abs(steps), 2))
            values[c, sample] = here + steps * step
        marks[sample] = level + 1
        done = min(done + 1, len(moves.samples) - 1)
