"""How fast are batches of PyTorch's tensors beside ASTRA's CPU projectors?"""

from __future__ import annotations

from functools import partial

import torch

import abba
from measure import THREADS, against, row, seconds, start, table, views

BATCH = 32


def both_ways(operator: abba.Projector, batch: torch.Tensor) -> None:
    product = operator @ batch
    torch.autograd.grad(product, batch, product.detach())


if __name__ == "__main__":
    start()
    torch.set_num_threads(THREADS)
    table(
        f"A batch of {BATCH} in float32, forward and backward",
        *("Geometry", "ASTRA's pair", "A", "Ratio", "Target", "B", "Filtered B"),
    )
    for name, geometry in {
        "parallel, 128² × 60": abba.ParallelBeam(views(60), 128),
        "parallel, 256² × 180": abba.ParallelBeam(views(180), 256),
        "fan, 256² × 180": abba.FanBeam(views(180, 360), 256, source_origin=800.0),
    }.items():
        (A, B), F = abba.projectors(geometry), abba.projectors(geometry, "filtered")[1]
        images = torch.rand(BATCH, *A.input_shape, requires_grad=True)
        data = torch.rand(BATCH, *B.input_shape, requires_grad=True)
        peer = abba.projectors(geometry, engine="astra")
        theirs, *ours = seconds(
            lambda M=peer, x=images: [M[1] @ (M[0] @ each) for each in x.detach().numpy()],
            *(partial(both_ways, *case) for case in ((A, images), (B, data), (F, data))),
            rounds=3,
        )
        times = [f"{1e3 * time:.0f} ms" for time in (theirs, *ours)]
        row(name, *times[:2], *against(theirs / ours[0], "≥", 30), *times[2:])
