"""Recognizes PyTorch's objects. Whoever has one has imported it, so this never does."""

from __future__ import annotations

import contextlib
import sys
from typing import TYPE_CHECKING, TypeGuard

from abba._checks import Array

if TYPE_CHECKING:
    import torch


def is_tensor(value: object) -> TypeGuard[torch.Tensor]:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].Tensor)


def is_module(value: object) -> TypeGuard[torch.nn.Module]:
    return "torch" in sys.modules and isinstance(value, sys.modules["torch"].nn.Module)


def plain(tensor: torch.Tensor) -> torch.Tensor:
    """Outside any graph, and of a type that NumPy and our kernels have."""
    short = tensor.is_floating_point() and tensor.element_size() < 4
    return (tensor.detach().float() if short else tensor.detach()).resolve_neg()


def from_numpy(array: Array) -> torch.Tensor:
    shareable = array.flags.writeable and min(array.strides, default=0) >= 0
    tensor: torch.Tensor = sys.modules["torch"].from_numpy(array if shareable else array.copy())
    return tensor


def without_graph() -> contextlib.AbstractContextManager[object]:
    return sys.modules["torch"].no_grad() if "torch" in sys.modules else contextlib.nullcontext()


def needs_gradient(value: object) -> bool:
    return is_tensor(value) and value.requires_grad and sys.modules["torch"].is_grad_enabled()


def refuse_gradients(**inputs: object) -> None:
    for name, value in inputs.items():
        if needs_gradient(value):
            raise ValueError(
                f"{name} requires a gradient, but a solve is not differentiable; pass "
                f"{name}.detach(), or unroll an iteration with the projectors, which are"
            )
