"""Centers added one by one where the residual is largest. Patanè, 5.2."""

import numpy as np

from vfcompress.methods.placement.terrain import Request
from vfcompress.rbf import expansion

_DEPENDENT = 1e-10  # what is left of a column that adds nothing new


def choose(request: Request) -> np.ndarray:
    """Keep the least-squares residual up to date by Gram-Schmidt."""
    site, weights = request.site, request.site.weights
    tail = expansion.monomials(site.offsets * site.scale, site.radial.kernel.degree)
    basis, size = np.zeros((tail.shape[1] + request.most, len(weights))), 0
    rest, free = request.values.T * weights, weights > 0
    columns = np.array(site.offsets.T, order="C")
    chosen: list[int] = []

    def add(column: np.ndarray) -> None:
        nonlocal size, rest
        length = np.linalg.norm(column)
        for _ in range(2):  # once is not enough for columns so nearly alike
            column = column - basis[:size] @ column @ basis[:size]
        if (left := np.linalg.norm(column)) > _DEPENDENT * length:
            basis[size] = column / left
            rest -= np.outer(rest @ basis[size], basis[size])
            size += 1

    for column in tail.T:
        add(column * weights)
    while len(chosen) < request.most and free.any():
        chosen.append(int(np.where(free, np.square(rest).sum(axis=0), -1).argmax()))
        free &= (columns != columns[:, chosen[-1:]]).any(axis=0)
        add(site.design(np.array(chosen[-1:]))[:, -1] * weights)
    return np.array(chosen, np.int64)
