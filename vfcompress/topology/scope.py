"""Which fields have critical points to speak of."""

from vfcompress.field.geometry import Geometry, Grid


def why_none(components: int, geometry: Geometry) -> str | None:
    """Say why such a field has no isolated zeros to classify, or return None if it may."""
    if components == 1:
        return "a scalar has no critical points"
    if geometry.ndim == 1:
        return "a field along a line has no critical points"
    if components != geometry.ndim:
        return f"{components} components in {geometry.ndim} dimensions have no critical points"
    if isinstance(geometry, Grid) and min(geometry.shape) < 2:
        return "a grid that is one sample thick has no critical points"
    return None
