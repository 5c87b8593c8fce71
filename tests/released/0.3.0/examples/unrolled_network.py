"""Trains an unrolled network for few-view CT on random ellipses, in about a minute on two cores.

It needs PyTorch. An argument sets the number of training steps.
"""

import sys

import numpy as np
import torch
from torch import nn

import abba

SIZE, VIEWS, NOISE, BATCH = 64, 20, 0.03, 8
geometry = abba.ParallelBeam(np.linspace(0, np.pi, VIEWS, endpoint=False), SIZE)
A, F = abba.projectors(geometry, "filtered", window="hann")


def scans(count: int) -> tuple[torch.Tensor, torch.Tensor]:
    """Images of eight ellipses, (count, 1, y, x), and their noisy sinograms."""
    y, x = torch.meshgrid(*[torch.linspace(-1, 1, SIZE)] * 2, indexing="ij")
    value, across, along, right, up, turn = torch.rand(6, count, 8, 1, 1)
    x, y, cos, sin = x - 0.8 * right + 0.4, y - 0.8 * up + 0.4, (3 * turn).cos(), (3 * turn).sin()
    u, v = (x * cos + y * sin) / (0.05 + 0.35 * across), (y * cos - x * sin) / (0.05 + 0.35 * along)
    images = (0.5 * value * torch.sigmoid(30 * (1 - torch.hypot(u, v)))).sum(1, keepdim=True)
    clean = A @ images
    return images, clean + NOISE * clean.square().mean().sqrt() * torch.randn_like(clean)


class Unrolled(nn.Module):
    """Each stage corrects the image from what it is and from what the data still ask for."""

    def __init__(self, stages: int = 3, width: int = 16) -> None:
        super().__init__()
        self.stages = nn.ModuleList(
            nn.Sequential(
                nn.Conv2d(2, width, 3, padding=1),
                nn.ReLU(),
                nn.Conv2d(width, width, 3, padding=1),
                nn.ReLU(),
                nn.Conv2d(width, 1, 3, padding=1),
            )
            for _ in range(stages)
        )

    def forward(self, b: torch.Tensor) -> torch.Tensor:
        x = F @ b
        for stage in self.stages:
            x = x + stage(torch.cat([x, F @ (b - A @ x)], dim=1))
        return x


torch.manual_seed(0)
steps = int(sys.argv[1]) if len(sys.argv) > 1 else 400
truth, data = scans(32)
network = Unrolled()
optimizer = torch.optim.Adam(network.parameters())
schedule = torch.optim.lr_scheduler.OneCycleLR(optimizer, 5e-3, total_steps=steps)
for _ in range(steps):
    images, sinograms = scans(BATCH)
    optimizer.zero_grad()
    nn.functional.mse_loss(network(sinograms), images).backward()
    optimizer.step()
    schedule.step()

result = abba.reconstruct(data[:, 0].swapaxes(0, 1), geometry)  # a stack is (views, rows, columns)
errors = {
    "FBP": abba.rre(F @ data, truth),
    "abba's default": abba.rre(result.x, truth[:, 0]),
    "the network": abba.rre(network(data), truth),
}
for name, error in errors.items():
    print(f"{name}: error {error:.3f} on 32 new phantoms")
