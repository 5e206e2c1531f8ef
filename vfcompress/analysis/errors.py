"""Error measures, from sums that add up over tiles.

docs/error-measures.md has the formulas, and formats/error-sums.md the stored array.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np

from vfcompress.support.errors import DamagedError

LABELS = {
    "samples": "samples compared",
    "max_error": "max error",
    "max_error_percent": "max error, % of range",
    "rms_error": "RMS error",
    "rms_error_percent": "RMS error, % of RMS speed",
    "psnr_db": "PSNR, dB",
    "mean_difference": "mean difference",
    "relative_error_percent": "mean difference, % of mean speed",
    "speed_error": "mean speed error",
    "speed_error_percent": "mean speed error, % of mean speed",
    "angular_error_degrees": "mean angular error, degrees",
    "nc": "normalized cross-correlation (NC)",
    "nrmse": "normalized RMS error (NRMSE)",
    "p05_percent": "P_0.05: % of values within 0.05 of the range",
    "p10_percent": "P_0.10: % of values within 0.10 of the range",
    "mask_changes": "values that became or stopped being missing",
}

_LEVELS = (0.05, 0.10)  # the k of P_k
_BLOCK = 8192  # samples at a time: fewer pay for more calls, more fall out of the cache

# Places in the stored array. With x the original and e the error, each of three components then
# has a row of moments: n, mean x, mean e, sum (x - mean x)^2, sum (x - mean x) e, sum e^2.
_MAX, _COUNT, _MASK, _DIFFERENCE, _SPEED, _SPEED_ERROR, _ANGLE, _ANGLES, _WITHIN = range(9)
_MOMENTS = _WITHIN + len(_LEVELS)
_N, _MEAN, _BIAS, _XX, _XE, _EE = range(6)
_LENGTH = _MOMENTS + 3 * 6


@dataclass(frozen=True, eq=False)
class ErrorSums:
    """What is known of the difference between two fields. `ErrorSums()` knows of no samples."""

    LENGTH: ClassVar[int] = _LENGTH

    _sums: np.ndarray = field(default_factory=lambda: np.zeros(_LENGTH))

    @classmethod
    def of(
        cls,
        original: np.ndarray,
        decoded: np.ndarray,
        value_range: float | None = None,
        components: Sequence[int] | None = None,
    ) -> "ErrorSums":
        """Compare two (components, ...) arrays wherever both are finite.

        P_k is counted only if `value_range`, the whole field's largest component range, is given.
        `components` says which of the field's components these are, if not the first ones.
        """
        if original.shape != decoded.shape:
            raise ValueError(f"cannot compare shapes {original.shape} and {decoded.shape}")
        rows = list(range(len(original)) if components is None else components)
        original, decoded = (array.reshape(len(array), -1) for array in (original, decoded))
        starts = range(0, original.shape[1], _BLOCK)
        sums = np.zeros((max(len(starts), 1), _LENGTH))
        with np.errstate(all="ignore"):
            for row, start in zip(sums, starts, strict=False):
                block = np.s_[:, start : start + _BLOCK]
                _measure(original[block], decoded[block], value_range, rows, row)
        return cls(_merge(sums))

    def __add__(self, other: "ErrorSums") -> "ErrorSums":
        return ErrorSums(_merge(np.stack([self._sums, other._sums])))

    @property
    def count(self) -> int:
        """The samples of which at least one component was compared."""
        return int(self._sums[_COUNT])

    @property
    def max_error(self) -> float:
        """The largest error in any one component."""
        return float(self._sums[_MAX])

    @property
    def squared_error(self) -> float:
        """The sum of |decoded - original|^2."""
        return float(self._moments[_EE].sum())

    @property
    def sum_squares(self) -> float:
        """The sum of |original|^2."""
        return float(self._squares.sum())

    @property
    def mask_changes(self) -> int:
        """The values that are not finite on one side and differ on the other."""
        return int(self._sums[_MASK])

    def to_array(self) -> np.ndarray:
        """Return the `LENGTH` float64 numbers that a file stores."""
        return self._sums.copy()

    @classmethod
    def from_array(cls, array: np.ndarray) -> "ErrorSums":
        """Read what `to_array` gave."""
        sums = np.array(array, dtype=np.float64)
        if sums.shape == (_LENGTH,):
            counts = np.r_[sums[[_COUNT, _MASK, _ANGLES]], sums[_MOMENTS + _N :: 6]]
            if np.isfinite(counts).all() and not (sums[:_MOMENTS] < 0).any() and counts.min() >= 0:
                return cls(sums)
        raise DamagedError("the stored error measures make no sense")

    def report(self, value_range: float) -> dict[str, float | int | None]:
        """Return the measures named in `LABELS`; None stands for one that is not defined."""
        sums, moments = self._sums, self._moments
        with np.errstate(all="ignore"):
            squared, values = moments[_EE].sum(), moments[_N].sum()
            measures = {
                "max_error": sums[_MAX],
                "max_error_percent": 100 * _share(sums[_MAX], value_range),
                "rms_error": np.sqrt(_share(squared, sums[_COUNT])),
                "rms_error_percent": 100 * np.sqrt(_share(squared, self.sum_squares)),
                "psnr_db": 20 * np.log10(value_range / np.sqrt(squared / values)),
                "mean_difference": _share(sums[_DIFFERENCE], sums[_COUNT]),
                "relative_error_percent": 100 * _share(sums[_DIFFERENCE], sums[_SPEED]),
                "speed_error": _share(sums[_SPEED_ERROR], sums[_COUNT]),
                "speed_error_percent": 100 * _share(sums[_SPEED_ERROR], sums[_SPEED]),
                "angular_error_degrees": np.degrees(sums[_ANGLE] / sums[_ANGLES]),
                "nc": self._correlation(),
                "nrmse": _mean(np.sqrt(moments[_EE] / self._squares)[self._squares > 0]),
                "p05_percent": 100 * sums[_WITHIN] / values,
                "p10_percent": 100 * sums[_WITHIN + 1] / values,
            }
        finite = {key: float(x) if math.isfinite(x) else None for key, x in measures.items()}
        return {"samples": self.count, **finite, "mask_changes": self.mask_changes}

    @property
    def _moments(self) -> np.ndarray:
        return self._sums[_MOMENTS:].reshape(3, 6).T

    @property
    def _squares(self) -> np.ndarray:
        moments = self._moments
        with np.errstate(all="ignore"):
            return moments[_XX] + moments[_N] * moments[_MEAN] ** 2

    def _correlation(self) -> float:
        """Pearson's coefficient of x and x + e, averaged over the components that vary."""
        moments = self._moments
        n, _, bias, xx, xe, ee = moments[:, moments[_XX] > 0]
        yy = xx + 2 * xe + (ee - n * bias**2)
        each = np.where(yy > 0, (xx + xe) / np.sqrt(xx) / np.sqrt(yy), 0.0)
        return _mean(np.clip(each, -1, 1))


def _share(part: float, whole: float) -> float:
    """No error is no share of anything, even of nothing."""
    return 0.0 if part == 0 else np.float64(part) / whole


def _mean(values: np.ndarray) -> float:
    return float(values.mean()) if len(values) else math.nan


def _measure(
    original: np.ndarray,
    decoded: np.ndarray,
    value_range: float | None,
    rows: list[int],
    sums: np.ndarray,
) -> None:
    """Fill `sums` for one (components, n) block."""
    x, e = original.astype(np.float64), decoded.astype(np.float64)
    e -= x
    moments = np.zeros((6, len(x)))
    moments[_N] = sums[_COUNT] = x.shape[1]
    total, valid = e.sum(axis=1), None
    if not np.isfinite(total).all():
        valid = np.isfinite(original) & np.isfinite(decoded)
        same = (original == decoded) | (np.isnan(original) & np.isnan(decoded))
        sums[_MASK] = valid.size - np.count_nonzero(valid | same)
        x, e = np.where(valid, x, 0.0), np.where(valid, e, 0.0)
        total, moments[_N] = e.sum(axis=1), [np.count_nonzero(row) for row in valid]
        sums[_COUNT] = np.count_nonzero(valid.any(axis=0))
    _measure_vectors(x, e, sums)

    n = np.maximum(moments[_N], 1)
    moments[_MEAN], moments[_BIAS] = x.sum(axis=1) / n, total / n
    x -= moments[_MEAN][:, None]
    if valid is not None:
        x *= valid
    moments[_XX:] = np.vecdot(x, x), np.vecdot(x, e), np.vecdot(e, e)
    sums[_MOMENTS:].reshape(3, 6)[rows] = moments.T

    sums[_MAX] = abs(max(e.max(), -e.min()))
    for place, level in enumerate(_LEVELS, _WITHIN):
        limit = math.nan if value_range is None else level * value_range
        beyond = np.count_nonzero(np.abs(e) > limit) if sums[_MAX] > limit else 0
        sums[place] = math.nan if value_range is None else moments[_N].sum() - beyond


def _measure_vectors(x: np.ndarray, e: np.ndarray, sums: np.ndarray) -> None:
    """Fill in the sums that take each sample's components together.

    The angle between x and x + e has the tangent  |x ^ e| / x.(x + e),  which stays accurate
    for small errors where the arccosine does not.
    """
    xx, xe, ee = (np.einsum("cn,cn->n", a, b) for a, b in ((x, x), (x, e), (e, e)))
    dot = xx + xe
    speed, new_speed = np.sqrt(xx), np.sqrt(np.abs(dot + (xe + ee)))
    sums[_DIFFERENCE], sums[_SPEED] = np.sqrt(ee).sum(), speed.sum()
    sums[_ANGLES] = np.count_nonzero(np.minimum(speed, new_speed) > 0)
    new_speed -= speed
    sums[_SPEED_ERROR] = np.abs(new_speed, out=new_speed).sum()

    ee *= xx
    ee -= np.square(xe, out=xe)
    ee /= dot
    ee /= dot
    tangent = np.sqrt(np.fmax(ee.astype(np.float32), 0))  # fmax takes 0/0 to 0
    angle = np.arctan(tangent, out=tangent)
    sums[_ANGLE] = float(angle.sum())
    if (obtuse := dot < 0).any():
        sums[_ANGLE] += (np.pi - 2 * angle[obtuse].astype(np.float64)).sum()


def _merge(parts: np.ndarray) -> np.ndarray:
    """Combine the rows of (parts, LENGTH), moving centered sums to the common mean."""
    with np.errstate(all="ignore"):
        sums = parts.sum(axis=0)
        sums[_MAX] = parts[:, _MAX].max()
        each = parts[:, _MOMENTS:].reshape(-1, 3, 6).T  # (6, 3, parts)
        moments = sums[_MOMENTS:].reshape(3, 6).T
        weight = each[_N] / np.maximum(moments[_N], 1)[:, None]
        anchor = each[_MEAN, range(3), each[_N].argmax(axis=1)]  # keeps equal means exact
        moments[_MEAN] = anchor + np.vecdot(weight, each[_MEAN] - anchor[:, None])
        moments[_BIAS] = np.vecdot(weight, each[_BIAS])
        shift = each[_MEAN] - moments[_MEAN][:, None]
        moments[_XX] += np.vecdot(each[_N] * shift, shift)
        moments[_XE] += np.vecdot(each[_N] * shift, each[_BIAS] - moments[_BIAS][:, None])
    return sums
