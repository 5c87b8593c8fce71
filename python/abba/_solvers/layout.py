"""The sizes and shapes of a problem, gathered from whichever arguments know them."""

from __future__ import annotations

import math
from dataclasses import dataclass

from abba._checks import Shape
from abba._geometry import Geometry
from abba._geometry.base import sizes
from abba._operators.base import Projector, check_sinogram_shape
from abba._operators.foreign import OperatorLike, matrix_shape


@dataclass(frozen=True)
class Layout:
    m: int
    n: int | None  # unknown if both operators are plain functions
    view_length: int
    image_shape: Shape | None
    result_shape: Shape


def find_layout(
    A: OperatorLike, B: OperatorLike, b: Shape, images: dict[str, Shape], image_shape: Shape | None
) -> Layout:
    """`images` holds the shapes of x0 and x_true, where they were given."""
    geometries = _geometries(A, B)
    m = math.prod(b)
    if m == 0 or not b:
        raise ValueError(f"b has shape {b} but must be an array with at least one value")
    flat = b in ((m,), (m, 1))
    for geometry in geometries:
        check_sinogram_shape("b", (m,) if flat else b, geometry, flat=True)
    # astra.OpTomo and PyLops know their shapes under these names.
    data_shapes = [g.sinogram_shape for g in geometries] + _known(A, "sshape", "dimsd")
    if not flat and len(b) == 2 and b != b[::-1] and b[::-1] in data_shapes:
        raise ValueError(f"b has shape {b} but A gives sinograms of shape {b[::-1]}; pass b.T")
    data_shape = next(iter(data_shapes), (m,) if flat else b)

    counts = {f"{name} has shape {shape}": math.prod(shape) for name, shape in images.items()}
    shapes = [g.image_shape for g in geometries] + _known(A, "vshape", "dims")
    if image_shape is not None:
        given = sizes(
            "image_shape", image_shape, len(image_shape) if hasattr(image_shape, "__len__") else 2
        )
        shapes.insert(0, given)
        counts[f"image_shape is {given}"] = math.prod(given)
    for name, operator, axis in (("A", A, 0), ("B", B, 1)):
        if (size := matrix_shape(name, operator)) is None:
            continue
        if size[axis] != m:
            hint = (
                "; A maps an image to data, and B data to an image" if size[1 - axis] == m else ""
            )
            raise ValueError(
                f"{name} has shape {size} but b has {m} values, so {name} must have {m} "
                f"{('rows', 'columns')[axis]}{hint}"
            )
        counts = {f"{name} has shape {size}": size[1 - axis], **counts}
    first, n = next(iter(counts.items()), ("", None))
    for other, count in counts.items():
        if count != n or count == 0:
            raise ValueError(f"{first} and {other}, so they disagree on the number of pixels")

    shaped = [shape for shape in images.values() if len(shape) > 1 and shape != (n, 1)]
    shapes += shaped
    for name, shape in images.items():
        if shape in shaped and shape != shapes[0]:
            raise ValueError(f"{name} has shape {shape} but the image has shape {shapes[0]}")
    keep_flat = flat and b != data_shapes[0] if data_shapes else flat
    keep_flat = keep_flat and image_shape is None and images.get("x0") not in shaped
    return Layout(
        m,
        n,
        data_shape[-1],
        next(iter(shapes), None),
        (-1,) if keep_flat or not shapes else shapes[0],
    )


def _geometries(A: OperatorLike, B: OperatorLike) -> list[Geometry]:
    if isinstance(A, Projector) and isinstance(B, Projector) and A.kind != "forward":
        raise ValueError("A is a back projector; pass the forward projector first, then B, then b")
    if isinstance(A, Projector) and isinstance(B, Projector) and B.kind == "forward":
        raise ValueError("B is a forward projector but must map data to an image")
    ours = [(A, True), (B, False)]
    return [
        operator.geometry
        for operator, forward in ours
        if isinstance(operator, Projector) and (operator.kind == "forward") == forward
    ]


def _known(operator: OperatorLike, *names: str) -> list[Shape]:
    shapes = [getattr(operator, name, None) for name in names]
    return [tuple(map(int, s)) for s in shapes if isinstance(s, tuple) and len(s) > 1]
