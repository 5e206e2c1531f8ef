"""What each effort buys. A large tile gets less, so that time per value stays low where it adds up."""

from typing import NamedTuple

_LARGE = 1 << 20  # values


class Effort(NamedTuple):
    sweeps: int  # the least
    tolerance: float  # share of a budget that may go unused
    trials: int  # of layouts on a grid
    waves: int  # the most to a cell of a grid
    overlap: float  # in half periods of the shortest wave; only sweeps make a wide one pay
    work: float  # operations for making a grid's basis
    entries: float  # samples times the centers that a cell of its own is planned for


_EFFORTS = {
    "fast": (Effort(1, 0.02, 0, 192, 2.2, 2e9, 2e6), Effort(0, 0.04, 0, 128, 1.0, 4e9, 2e6)),
    "default": (Effort(3, 0.005, 24, 512, 2.2, 8e9, 1e7), Effort(0, 0.03, 3, 256, 1.1, 2e10, 1e7)),
    "best": (Effort(8, 0.002, 60, 768, 2.2, 1e11, 1e8), Effort(3, 0.005, 24, 512, 2.2, 1e11, 5e7)),
}


def effort(name: str, values: int) -> Effort:
    return _EFFORTS[name][values > _LARGE]
