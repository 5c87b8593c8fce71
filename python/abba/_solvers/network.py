"""A PyTorch module as a denoiser."""

from __future__ import annotations

import inspect
import itertools

import numpy as np
import torch
from torch.utils.dlpack import from_dlpack

from abba._device import tensors


class Network:
    """It gets a tensor of its own type on its own device, and sigma if it takes a second argument.

    If it refuses the bare image, as convolutions do, it gets a batch of one with one channel.
    """

    def __init__(self, module: torch.nn.Module) -> None:
        self._module = module
        held = itertools.chain(module.parameters(), module.buffers())
        self._model = next((each for each in held if each.is_floating_point()), None)
        self._batched: bool | None = None
        try:
            inspect.signature(module.forward).bind(None, None)
            self._takes_sigma = True
        except TypeError:
            self._takes_sigma = False
        except ValueError:  # a traced module has no signature
            self._takes_sigma = len(module.forward.schema.arguments) > 2  # type: ignore[attr-defined]

    def __call__(self, image: object, sigma: float) -> object:
        tensor = tensors.from_numpy(image) if isinstance(image, np.ndarray) else from_dlpack(image)
        tensor = tensor if self._model is None else tensor.to(self._model)
        rest = (sigma,) * self._takes_sigma
        if not self._batched:
            try:
                result = self._module(tensor, *rest)
                self._batched = False
                return result
            except (RuntimeError, ValueError, IndexError, AssertionError):
                if self._batched is False:
                    raise
                self._batched = True
                return self(image, sigma)
        result = self._module(tensor[None, None], *rest)
        return result[0, 0] if tensors.is_tensor(result) and result.shape[:2] == (1, 1) else result
