"""The network in PyTorch, over whole examples. `detectors.net.network` runs it step by step."""

import math
from typing import Any

import torch
from torch import Tensor, nn

from detectors.net.layout import JOINT_LAYERS, LEAD_LAYERS, MEMORY, N_AGES, TAPS, WIDTH
from rpeak.training.net.learning.operations import Compression, Convolution, Fusion, Memory

_NO_BIAS = torch.zeros(WIDTH)


class Network(nn.Module):
    """Each layer is one matrix from inputs to outputs, with its bias kept apart."""

    def __init__(self) -> None:
        super().__init__()
        self.filters = nn.Parameter(_wavelets())
        self.lead_layers = nn.ModuleList(_Layer(dilation) for dilation in LEAD_LAYERS)
        self.vote = _Dense(1, 0.3)
        self.joint_layers = nn.ModuleList(_Layer(dilation) for dilation in JOINT_LAYERS)
        self.answer = _Dense(1, 0.3)
        self.answer.bias.data[N_AGES] = 4.0

    def forward(self, inputs: Tensor, membership: Tensor) -> Tensor:
        """From a `Batch`'s first two arrays to logits, `(steps, examples, WIDTH)`."""
        slopes, gains = inputs[..., 0], inputs[..., 1:]
        windows = nn.functional.pad(slopes, (0, 0, WIDTH - 1, 0)).unfold(0, WIDTH, 1)
        filtered = Convolution.apply(windows.contiguous() * gains, self.filters, _NO_BIAS, 0)
        hidden = Compression.apply(filtered)
        for layer in self.lead_layers:
            hidden = layer(hidden)
        hidden = Fusion.apply(hidden, self.vote(hidden), gains[..., 0], membership.argmax(0))
        for layer in self.joint_layers:
            hidden = layer(hidden)
        return self.answer(hidden)

    def rows(self) -> Tensor:
        """All weights as rows of `WIDTH`, in the order that the detector reads them."""
        return torch.cat(self._blocks())

    def set_rows(self, rows: Tensor) -> None:
        blocks = self._blocks()
        for block, values in zip(blocks, rows.split([len(each) for each in blocks]), strict=True):
            block.copy_(values)

    def _blocks(self) -> list[Tensor]:
        maps = [module for module in self.modules() if isinstance(module, _Dense)]
        blocks = [self.filters, *(part for each in maps for part in (each.bias[None], each.weight))]
        return [block.detach() for block in blocks]


class _Dense(nn.Module):
    def __init__(self, n_blocks: int, scale: float) -> None:
        super().__init__()
        n_inputs = n_blocks * WIDTH
        self.weight = nn.Parameter(torch.randn(n_inputs, WIDTH) * scale / math.sqrt(n_inputs))
        self.bias = nn.Parameter(torch.zeros(WIDTH))

    def forward(self, hidden: Tensor) -> Tensor:
        return Convolution.apply(hidden, self.weight, self.bias, 0)


class _Layer(nn.Module):
    """A residual convolution or memory."""

    def __init__(self, dilation: int) -> None:
        super().__init__()
        self.dilation = dilation
        sizes = (1, 1) if dilation == MEMORY else (TAPS,)
        self.parts: Any = nn.ModuleList(_Dense(size, 0.5) for size in sizes)
        if dilation == MEMORY:
            # Spans from a few steps to a few seconds.
            self.parts[0].bias.data = torch.linspace(-2.2, 0, WIDTH)[torch.randperm(WIDTH)]

    def forward(self, hidden: Tensor) -> Tensor:
        if self.dilation == MEMORY:
            return Memory.apply(hidden, *(part(hidden) for part in self.parts))
        return Convolution.apply(hidden, self.parts[0].weight, self.parts[0].bias, self.dilation)


def _wavelets() -> Tensor:
    """First filters to start from: short waves of many widths, near the window's newest end."""
    age = torch.arange(WIDTH - 1.0, -1, -1)[:, None]
    width = torch.logspace(0, 0.9, WIDTH)
    centre = width * 2 * torch.rand(WIDTH)
    phase = (age - centre) / width * 2 * torch.rand(WIDTH) + 2 * math.pi * torch.rand(WIDTH)
    waves = torch.exp(-0.5 * ((age - centre) / width) ** 2) * torch.cos(phase)
    return 1.5 * waves / waves.norm(dim=0)
