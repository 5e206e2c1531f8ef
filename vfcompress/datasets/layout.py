"""How a vector field lies in a data set's variables.

Whatever the file's axis order, the rest of the package sees a field's values as an array of shape
(components, *stack, *space), with component 0 along the last axis of a grid.
"""

from dataclasses import dataclass
from typing import Literal

from vfcompress.field.geometry import System


@dataclass(frozen=True)
class Part:
    """Components that share their points. Only a staggered field has more than one part."""

    components: tuple[int, ...]  # positions in `FieldLayout.components`
    space: tuple[int, ...]
    offset: tuple[float, ...]  # where index 0 lies among the field's common points, per axis
    dtype: Literal["float32", "float64"]  # in which values are read and written out
    stored_bytes: int  # of one sample's components, in the input's own type
    packing: tuple[tuple[float, float], ...] | None = None  # per component: integer * a + b


@dataclass(frozen=True)
class FieldLayout:
    """One vector field."""

    name: str
    components: tuple[str, ...]
    units: str
    stack_dims: tuple[str, ...]
    stack: tuple[int, ...]
    space_dims: tuple[str, ...]
    space: tuple[int, ...]  # of the common points; (n,) if scattered
    scattered: bool
    coordinates: tuple[str, ...]  # x first; a dimension's name where indices serve
    system: System
    moving: bool  # the coordinates differ between frames
    parts: tuple[Part, ...]
