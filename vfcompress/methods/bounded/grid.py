"""Samples on a grid, each kept within a bound."""

import struct
import zlib
from collections.abc import Sequence

import numpy as np

from vfcompress.coding.fields import Cursor
from vfcompress.support.errors import DamagedError


def encode(
    values: np.ndarray, valid: np.ndarray | None, stack: tuple[int, ...], bound: float, effort: str
) -> tuple[list[bytes], np.ndarray]:
    """Return the segments, coarse to fine, and what `decode` makes of them."""
    clean = values if valid is None else np.where(valid, values, 0)
    with np.errstate(all="ignore"):
        steps = np.clip(np.rint(clean.astype("f8") / (2 * bound)), -1e9, 1e9).astype("<i4")
        decoded = (steps * (2 * bound)).astype(values.dtype)
        wrong = ~(np.abs(decoded.astype("f8") - clean) <= bound)
    decoded[wrong] = clean[wrong]
    changes = np.diff(steps, prepend=np.int32(0))
    body = changes.tobytes() + wrong.tobytes() + clean[wrong].tobytes()
    return [struct.pack("<d", bound) + zlib.compress(body, 1)], decoded


def decode(
    segments: Sequence[bytes],
    shape: tuple[int, ...],
    stack: tuple[int, ...],
    dtype: np.dtype,
    valid: np.ndarray | None,
    level: int | None = None,
) -> np.ndarray:
    """Return values of `shape`; those that are not valid may be anything."""
    count, head = int(np.prod(shape)), Cursor(segments[0])
    (bound,) = head.unpack("d")
    try:
        body = Cursor(zlib.decompress(head.rest()))
    except zlib.error as error:
        raise DamagedError("a grid's values cannot be read") from error
    steps = np.frombuffer(body.take(4 * count), "<i4").reshape(shape).cumsum(axis=-1)
    decoded = (steps * (2 * bound)).astype(dtype)
    wrong = np.frombuffer(body.take(count), bool).reshape(shape)
    decoded[wrong] = np.frombuffer(body.rest(), dtype)
    return decoded
