"""A range coder for signed integers whose expected magnitude is known, one step for each.

An integer becomes one of 16 symbols, coded with the adaptive table for its expected magnitude,
and some plain bits in a second stream. As in `binary`, one function serves both directions and
stays inside its buffers whatever they hold.
"""

import functools
from typing import NamedTuple

import numpy as np

from vfcompress.coding.fields import Cursor, sized
from vfcompress.coding.lanes import (
    count_up_to,
    float_bits,
    load,
    peek,
    peek_word,
    poke,
    poke_word,
    store,
)
from vfcompress.support.jit import kernel

LEAST, MOST = 2.0**-14, 2.0**48  # limits of an expected magnitude
LARGEST = 2.0**52  # of an integer's magnitude
CONTEXTS = 64  # four to an octave, from LEAST to 4; larger magnitudes are shifted down
_LOW, _RANGE, _POSITION, _BITS, _PENDING = range(5)  # a decoder keeps its code word in _LOW
_WINDOW = 1 << 56
_ONE = 1 << 30  # probability 1 in a table; the coder uses the upper 20 bits
_ROW = 32  # a table: 17 cumulative probabilities, then the count of symbols seen
_ESCAPE = 15
_FIRST = np.array([0, 1, 3, 5, 7, 9, 11, 13, 15, 17, 21, 25, 33, 49, 81, 145])  # folded value
_EXTRA = np.array([0, 1, 1, 1, 1, 1, 1, 1, 1, 2, 2, 3, 4, 5, 6, 0])  # plain bits of each symbol
_SYMBOL = np.searchsorted(_FIRST, np.arange(_FIRST[-1] + 1), "right") - 1
_FLOORS = np.arange(16, dtype=np.int32) << 10  # keep every symbol codable
_TARGETS = (_FLOORS + (_ONE - (16 << 10)) * (1 - np.tri(16))).astype(np.int32)
_TRUST, _MEMORY = 64, 1024  # symbols that a fresh table counts as, and that a table averages over


class Coder(NamedTuple):
    state: np.ndarray  # (5,) int64
    ranged: np.ndarray  # uint8, with 8 spare bytes at the end
    plain: np.ndarray  # the same


def encoder(count: int) -> Coder:
    """Return an encoder with room for `count` integers; pages that stay unused cost nothing."""
    buffers = (np.empty(size * count + 24, np.uint8) for size in (3, 8))
    return Coder(np.array([0, _WINDOW, 0, 0, 0], np.int64), *buffers)


def decoder(data: bytes) -> Coder:
    cursor = Cursor(data)
    ranged, plain = cursor.sized() + bytes(16), cursor.rest() + bytes(8)
    state = np.array([int.from_bytes(ranged[:7], "big"), _WINDOW, 7, 0, 0], np.int64)
    return Coder(state, *(np.frombuffer(part, np.uint8).copy() for part in (ranged, plain)))


def written(coder: Coder) -> int:
    """Return about how many bytes an encoder holds."""
    return int(coder.state[_POSITION] + coder.state[_BITS] // 8)


def finish(coder: Coder) -> bytes:
    """Return an encoder's bytes. Trailing zeros are left for the decoder to supply."""
    low, span, position, bits = (int(value) for value in coder.state[:4])
    word = next(w for s in range(56, -1, -8) if (w := -(-low >> s) << s) < low + span)
    head = coder.ranged[:position].tobytes()
    if word >= _WINDOW:
        kept = head.rstrip(b"\xff")
        head = (kept[:-1] + bytes([kept[-1] + 1])).ljust(position, b"\0")
    ranged = head + (word % _WINDOW).to_bytes(7, "big")
    return sized(ranged.rstrip(b"\0")) + coder.plain[: -(-bits // 8)].tobytes().rstrip(b"\0")


def expected_magnitudes() -> np.ndarray:
    """Return the middle of each context's range."""
    number = np.arange(CONTEXTS)
    return np.ldexp((9 + 2 * (number % 4)) / 8 * LEAST, number // 4)


def tables() -> np.ndarray:
    """Return fresh tables, flattened."""
    return _first_tables().copy()


@functools.cache
def _first_tables() -> np.ndarray:
    """Student's t with 7 degrees of freedom, as wide as gives about the expected magnitude."""
    mean = expected_magnitudes()[:, None]
    width = 8 * mean * mean + mean + np.sqrt(np.sqrt(mean / 2))
    size = (np.arange(_FIRST[-1] + 1) + 1) // 2
    root = width / (width + size * size)
    below = np.cumsum((root * root) * (root * root), axis=1)
    rows = np.zeros((CONTEXTS, _ROW), np.int32)
    rows[:, 1:16] = below[:, _FIRST[1:] - 1] / below[:, -1:] * (_ONE - (16 << 10))
    rows[:, :16] += _FLOORS
    rows[:, 16:18] = _ONE, _TRUST
    return rows.ravel()


@kernel(_nrt=False, forceinline=True)
def context_of(expected: float) -> tuple[int, int]:
    """Return the context and the number of low bits left plain, for LEAST <= expected <= MOST."""
    quarters = (float_bits(expected) >> 21) - 4 * (127 - 14)
    shift = max((quarters >> 2) - 15, 0)
    return quarters - 4 * shift, shift


@kernel(_nrt=False, forceinline=True)
def code_integer(
    coder: Coder, decoding: bool, model: np.ndarray, context: int, shift: int, value: int
) -> int:
    """Code an integer folded as 0, 1, -1, 2, ... to 0, 1, 2, 3, ...; return the folded value."""
    state, ranged, plain = coder
    row = context * _ROW
    table = load(model, row)
    low, unit, position = state[_LOW], state[_RANGE] >> 20, state[_POSITION]
    if decoding:
        slot = min(np.int64(np.uint64(low) // np.uint64(unit)), (1 << 20) - 1)
        symbol = count_up_to(table, slot << 10 | 1023) - 1
    else:
        symbol = peek(_SYMBOL, min(value >> shift, 145))
    start = peek(model, row + symbol) >> 10
    span = unit * ((peek(model, row + symbol + 1) >> 10) - start)
    low += -unit * start if decoding else unit * start
    if span < 1 << 32:
        if decoding:
            for _ in range(3):
                low = (low << 8 | peek(ranged, min(position, len(ranged) - 1))) & _WINDOW - 1
                position += 1
        else:
            place, carry = position - 1, low >> 56
            while carry:
                carry += peek(ranged, place)
                poke(ranged, place, carry & 255)
                place, carry = place - 1, carry >> 8
            for byte in range(3):
                poke(ranged, position + byte, low >> 48 - 8 * byte & 255)
            low, position = (low & 0xFFFFFFFF) << 24, position + 3
        span <<= 24
    state[_LOW], state[_RANGE], state[_POSITION] = low, span, position
    seen = peek(model, row + 17)
    rate = (float_bits(seen) >> 23) - 127
    store(model, row, table + (load(_TARGETS, 16 * symbol) - table >> rate))
    poke(model, row + 17, min(seen + 1, _MEMORY))
    first, count = peek(_FIRST, symbol) << shift, peek(_EXTRA, symbol) + shift
    if symbol == _ESCAPE:
        while not decoding and value - first >> count:
            count += 1
        count = min(_code_plain(state, plain, decoding, 6, count), 55)
    return first + _code_plain(state, plain, decoding, count, value - first)


@kernel(_nrt=False, forceinline=True)
def _code_plain(
    state: np.ndarray, plain: np.ndarray, decoding: bool, count: int, value: int
) -> int:
    """Code 0 <= value < 2**count <= 2**55 as it is, lowest bit first."""
    bits = state[_BITS]
    state[_BITS] = bits + count
    if decoding:
        return peek_word(plain, min(bits >> 3, len(plain) - 8)) >> (bits & 7) & (1 << count) - 1
    pending = state[_PENDING] | value << (bits & 7)
    poke_word(plain, bits >> 3, pending)
    state[_PENDING] = pending >> ((bits & 7) + count & 56)
    return value
