"""Method `bounded`: every sample within a bound."""

from collections.abc import Sequence

import numpy as np

from vfcompress.coding import exact
from vfcompress.methods.bounded import grid
from vfcompress.methods.contract import Budget, Domain, Encoded, Settings, Tile


def encode(tile: Tile, budget: Budget, settings: Settings) -> Encoded:
    """Code a tile so that no valid value moves by more than the budget."""
    domain = tile.domain
    if budget.amount == 0:
        clean = tile.values if domain.valid is None else np.where(domain.valid, tile.values, 0)
        return Encoded([b"\0" + exact.encode(clean)], decoded=clean)
    segments, decoded = grid.encode(
        tile.values, domain.valid, domain.stack, budget.amount, settings.effort
    )
    return Encoded([b"\1" + segments[0], *segments[1:]], decoded=decoded)


def decode(segments: Sequence[bytes], domain: Domain, level: int | None = None) -> np.ndarray:
    """Return the tile's values, from the `level` coarsest levels or all."""
    head = segments[0]
    if head[0] == 0:
        return exact.decode(head[1:], domain.shape, domain.dtype)
    rest = [head[1:], *list(segments)[1:]]
    return grid.decode(rest, domain.shape, domain.stack, domain.dtype, domain.valid, level)
