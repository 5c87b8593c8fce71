"""How unmatched a pair of operators is."""

from __future__ import annotations

import numpy as np

from abba import _checks
from abba._checks import Array
from abba._operators.foreign import OperatorLike, matrix_shape
from abba._solvers.device import choose_backend


def mismatch(
    A: OperatorLike,
    B: OperatorLike,
    *,
    shape: tuple[int, int] | None = None,
    samples: int = 24,
    device: str | None = None,
) -> float:
    """How far B is from a multiple of Aᵀ: the least ‖B - c Aᵀ‖ / ‖B‖ over c, in Frobenius norm.

    It is 0 for a matched pair and near 1 for an unrelated one. It is estimated, repeatably, by
    comparing u·(A v) with v·(B u) for random u and v, and so needs no transpose.

    Parameters
    ----------
    A, B : operator
        As for `ab_gmres`.
    shape : (rows, columns), optional
        Of A, if neither operator knows it.
    samples : int, default 24
        Applications of each operator. The estimate is good to about 1 / samples of itself.
    device : str, optional
        By default where the operators are.

    Examples
    --------
    >>> import numpy as np
    >>> import abba
    >>> geometry = abba.ParallelBeam(np.linspace(0, np.pi, 48, endpoint=False), detectors=64)
    >>> abba.mismatch(*abba.projectors(geometry, back="transpose")) < 1e-12
    True
    """
    shapes = {matrix_shape("A", A), (matrix_shape("B", B) or ())[::-1], shape and tuple(shape)} - {
        None,
        (),
    }
    if len(shapes) != 1:
        raise ValueError(
            f"A and the transpose of B disagree on their shape: {sorted(map(str, shapes))}"
            if shapes
            else "neither A nor B knows its size; pass shape=(rows, columns) of A"
        )
    m, n = (_checks.count("shape", size, most=2**62) for size in shapes.pop() or ())
    samples = _checks.count("samples", samples, least=2, most=1000)
    backend = choose_backend(device, None, A, B)
    random = np.random.default_rng(0)
    u, v = (random.integers(-127, 128, (samples, size), np.int8) for size in (m, n))

    def forms(name: str, operator: OperatorLike, inputs: Array, tests: Array) -> Array:
        rows = []
        for vector in inputs:
            product = backend.apply(name, operator, vector.astype(float))
            if product.size != tests.shape[1]:
                raise ValueError(
                    f"{name} returned {product.size} values but must return {tests.shape[1]}"
                )
            rows.append([test @ product for test in tests])
        return np.array(rows)

    a, b = forms("A", A, v, u).ravel(), forms("B", B, u, v).T.ravel()
    if not (a.any() and b.any()):
        return float(b.any())
    a, b = a / np.linalg.norm(a), b / np.linalg.norm(b)
    return float(np.linalg.norm(b - (a @ b) * a))
