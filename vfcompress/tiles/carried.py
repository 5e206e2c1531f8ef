"""Variables that are stored to the bit, in chunks: coordinates, and whatever else is kept."""

import hashlib
from collections.abc import Callable

import numpy as np

from vfcompress.coding import exact
from vfcompress.datasets.store import Store
from vfcompress.field.frame import Box
from vfcompress.tiles import boxes
from vfcompress.tiles.boxes import Lattice

_CHUNK = 1 << 20  # elements; part of the format


def chunks(shape: tuple[int, ...]) -> Lattice:
    return Lattice(shape, boxes.trailing_step(shape, _CHUNK))


def encode(store: Store, item: tuple[str, int]) -> bytes:
    """Return the record of one chunk of a variable."""
    name, chunk = item
    return exact.encode(store.raw(name, chunks(store.catalog.variables[name].shape).box(chunk)))


def fingerprint(read: Callable[[Box], np.ndarray], shape: tuple[int, ...]) -> str:
    """Return the SHA-256 of an array's little-endian bytes in C order."""
    digest, lattice = hashlib.sha256(), chunks(shape)
    for chunk in range(lattice.count):
        values = np.asarray(read(lattice.box(chunk)))
        digest.update(values.astype(values.dtype.newbyteorder("<")).tobytes())
    return digest.hexdigest()
