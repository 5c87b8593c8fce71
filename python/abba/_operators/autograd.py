"""Products with PyTorch's tensors. This is imported when the first one arrives."""

from __future__ import annotations

import math
from typing import Any, Protocol

import numpy as np
import torch

from abba._checks import Array, Shape
from abba._device import tensors
from abba._operators.ramp import RampFilter


class Differentiable(Protocol):
    """What this module needs of a `Projector`."""

    shape: tuple[int, int]
    input_shape: Shape
    output_shape: Shape

    @property
    def _adjoint(self) -> Differentiable: ...
    def _check_shape(self, shape: Shape) -> Shape: ...
    def _on_batch(self, vectors: Array) -> Array: ...
    def _on_tensor(self, rows: torch.Tensor) -> torch.Tensor: ...
    def _with_device_array(self, array: Any) -> Any: ...


def product(operator: Differentiable, tensor: torch.Tensor) -> torch.Tensor:
    """The product with a tensor. The axes before an image, a sinogram or a vector are a batch."""
    shape, axes = tuple(tensor.shape), len(operator.input_shape)
    if shape[-axes:] == operator.input_shape:
        shape = shape[:-axes] + operator.output_shape
    elif shape[-1:] == operator.shape[1:]:
        shape = shape[:-1] + operator.shape[:1]
    else:
        operator._check_shape(shape[-axes:])
    if tensor.is_complex():
        raise TypeError(f"the tensor has type {tensor.dtype} but must hold real numbers")
    if tensor.device.type not in ("cpu", "cuda"):
        raise ValueError(f"the tensor is on {tensor.device}, but must be on the CPU or on CUDA")
    rows = tensor.reshape(-1, operator.shape[1])
    rows = rows if rows.dtype == torch.float64 else rows.float()
    return operator._on_tensor(rows).reshape(shape)


def row_products(operator: Differentiable, rows: torch.Tensor) -> torch.Tensor:
    """The product with each row of a matrix. The operator's adjoint carries the gradient back."""
    products: torch.Tensor = _Product.apply(rows, operator)
    return products


def ramp_filtered(ramp: RampFilter, rows: torch.Tensor, correction: Array | None) -> torch.Tensor:
    """`ramp.apply` of each row, times `correction`, in operations that PyTorch differentiates."""
    size = math.prod(ramp.widened.sinogram_shape)
    if len(rows) == 0:  # its FFT refuses an empty batch
        return rows[:, :1].expand(0, size)

    def table(values: Any) -> torch.Tensor:
        return torch.as_tensor(values, dtype=rows.dtype, device=rows.device)

    weights = table(ramp.weights(np.float64 if rows.dtype == torch.float64 else np.float32))
    padded = torch.nn.functional.pad(rows.reshape(-1, *weights.shape) * weights, (ramp.left, 0))
    spectrum = torch.fft.rfft(padded, ramp.length) * table(ramp.response)
    filtered: torch.Tensor = torch.fft.irfft(spectrum, ramp.length)[..., : ramp.width]
    assert ramp.height == ramp.rows  # only `reconstruct` continues a long object
    filtered = filtered.reshape(-1, size)
    return filtered if correction is None else filtered * table(correction)


class _Product(torch.autograd.Function):
    """Of an operator with each row of a matrix."""

    @staticmethod
    def forward(rows: torch.Tensor, operator: Differentiable) -> torch.Tensor:
        if len(rows) == 0:
            return rows.new_zeros(0, operator.shape[0])
        if rows.device.type == "cuda":
            return torch.stack([operator._with_device_array(row) for row in rows.detach()])
        return torch.from_numpy(operator._on_batch(tensors.plain(rows).contiguous().numpy()))

    @staticmethod
    def setup_context(
        ctx: Any, inputs: tuple[torch.Tensor, Differentiable], output: object
    ) -> None:
        ctx.operator = inputs[1]

    @staticmethod
    def backward(ctx: Any, *gradients: torch.Tensor) -> tuple[torch.Tensor, None]:
        return _Product.apply(gradients[0], ctx.operator._adjoint), None

    @staticmethod
    def jvp(ctx: Any, *tangents: torch.Tensor) -> Any:
        return _Product.apply(tangents[0], ctx.operator)

    @staticmethod
    def vmap(
        info: object, axes: tuple[int, None], rows: torch.Tensor, operator: Differentiable
    ) -> tuple[torch.Tensor, int]:
        rows = rows.movedim(axes[0], 0)
        return _Product.apply(rows.flatten(0, 1), operator).unflatten(0, rows.shape[:2]), 0
