"""The network's operations with their gradients written out, which trains several times faster.

Arrays are `(steps, leads or examples, WIDTH)`.
"""

from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from detectors.compiled import compiled
from detectors.net.layout import MIN_UPDATE, MIN_VOTE, WIDTH
from detectors.net.vectors import load, spread, sqrt, store
from rpeak.training.net.learning.products import Floats, convolve, convolve_backward

_ONE, _HALF, _TWO = np.float32(1), np.float32(0.5), np.float32(2)
_MIN_UPDATE, _MIN_VOTE = np.float32(MIN_UPDATE), np.float32(MIN_VOTE)
_kernel = compiled(fastmath=True, error_model="numpy")


class Compression(torch.autograd.Function):
    """2 ((1 + x^2)^(1/8) - 1): blind to polarity, and close to a logarithm of size."""

    @staticmethod
    def forward(ctx: Any, filtered: Tensor) -> Tensor:
        out, ctx.slope = _tensors(_compress(*_arrays(filtered.view(-1))))
        return out.view_as(filtered)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> Tensor:
        return gradient * ctx.slope.view_as(gradient)


class Convolution(torch.autograd.Function):
    """x + relu(causal convolution of x). With a dilation of 0, a plain dense layer."""

    @staticmethod
    def forward(ctx: Any, hidden: Tensor, weight: Tensor, bias: Tensor, dilation: int) -> Tensor:
        ctx.inputs = _arrays(hidden.reshape(-1, WIDTH), weight.view(-1, WIDTH, WIDTH))
        ctx.shift = dilation * hidden.shape[1]
        ctx.sums, out = convolve(*ctx.inputs, *_arrays(bias[None]), ctx.shift, dilation > 0)
        return torch.from_numpy(out).view_as(hidden)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, Tensor, Tensor, None]:
        (passed,) = _arrays(gradient.reshape(-1, WIDTH))
        if ctx.shift:
            by_sums, by_rows = _through_relu(passed, ctx.sums), passed.copy()
        else:
            by_sums, by_rows = passed, np.zeros_like(passed)
        by_taps, by_bias = _tensors(convolve_backward(*ctx.inputs, ctx.shift, by_sums, by_rows))
        return torch.from_numpy(by_rows).view_as(gradient), by_taps.view(-1, WIDTH), by_bias, None


class Memory(torch.autograd.Function):
    """x + a running average of `values`, whose pace `gates` sets at each step."""

    @staticmethod
    def forward(ctx: Any, hidden: Tensor, gates: Tensor, values: Tensor) -> Tensor:
        ctx.inputs = _arrays(gates.flatten(1), values.flatten(1))
        ctx.held = _remember(*ctx.inputs)
        return hidden + torch.from_numpy(ctx.held[1:]).view_as(hidden)

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor, ...]:
        found = _tensors(_remember_backward(*ctx.inputs, ctx.held, *_arrays(gradient.flatten(1))))
        return gradient, *(each.view_as(gradient) for each in found)


class Fusion(torch.autograd.Function):
    """Each channel's mean over an example's leads, weighted by the leads' own votes."""

    @staticmethod
    def forward(ctx: Any, hidden: Tensor, scores: Tensor, gains: Tensor, owners: Tensor) -> Tensor:
        ctx.inputs = _arrays(hidden, scores, gains, owners)
        ctx.outputs = _fuse(*ctx.inputs)
        return torch.from_numpy(ctx.outputs[0])

    @staticmethod
    def backward(ctx: Any, gradient: Tensor) -> tuple[Tensor | None, ...]:
        found = _fuse_backward(*ctx.inputs, *ctx.outputs, *_arrays(gradient))
        return *_tensors(found), None, None


def _arrays(*tensors: Tensor) -> list[NDArray[Any]]:
    return [tensor.detach().contiguous().numpy() for tensor in tensors]


def _tensors(arrays: tuple[Floats, ...]) -> list[Tensor]:
    return [torch.from_numpy(array) for array in arrays]


@_kernel
def _through_relu(gradient: Floats, sums: Floats) -> Floats:
    """Overwrites `sums`, which nothing needs again."""
    flat, passed = sums.reshape(-1), gradient.reshape(-1)
    for i in range(len(flat)):
        flat[i] = passed[i] * np.float32(flat[i] > 0)
    return sums


@_kernel
def _compress(filtered: Floats) -> tuple[Floats, Floats]:
    out, slope = np.empty_like(filtered), np.empty_like(filtered)
    for i in range(len(filtered)):
        power = _ONE + filtered[i] * filtered[i]
        root = np.sqrt(np.sqrt(np.sqrt(power)))
        out[i] = _TWO * (root - _ONE)
        slope[i] = _HALF * root * filtered[i] / power
    return out, slope


@_kernel
def _remember(gates: Floats, values: Floats) -> Floats:
    held = np.zeros((len(gates) + 1, gates.shape[1]), np.float32)
    for t in range(len(gates)):
        for i in range(gates.shape[1]):
            opening = _HALF + _HALF * gates[t, i] / np.sqrt(_ONE + gates[t, i] * gates[t, i])
            update = _MIN_UPDATE + opening * opening
            held[t + 1, i] = held[t, i] + update * (values[t, i] - held[t, i])
    return held


@_kernel
def _remember_backward(
    gates: Floats, values: Floats, held: Floats, gradient: Floats
) -> tuple[Floats, Floats]:
    by_gates, by_values = np.empty_like(gates), np.empty_like(gates)
    one, half, per_step = spread(_ONE), spread(_HALF), gates.shape[1] // WIDTH
    carried = np.zeros((per_step, WIDTH), np.float32)
    for row in range(len(gates) * per_step - 1, -1, -1):
        gate = load(gates, row)
        inverse = one / sqrt(one + gate * gate)
        opening = half + half * gate * inverse
        update = spread(_MIN_UPDATE) + opening * opening
        total = load(carried, row % per_step) + load(gradient, row)
        store(by_values, row, total * update)
        slope = opening * inverse * inverse * inverse
        store(by_gates, row, total * (load(values, row) - load(held, row)) * slope)
        store(carried, row % per_step, total * (one - update))
    return by_gates, by_values


@_kernel
def _fuse(
    hidden: Floats, scores: Floats, gains: Floats, owners: NDArray[np.int64]
) -> tuple[Floats, Floats]:
    fused = np.zeros((len(hidden), owners.max() + 1, hidden.shape[2]), np.float32)
    totals = np.zeros_like(fused)
    for t in range(len(hidden)):
        for lead, owner in enumerate(owners):
            alive = np.float32(gains[t, lead] > 0)
            for i in range(hidden.shape[2]):
                root = scores[t, lead, i] + np.sqrt(_ONE + scores[t, lead, i] * scores[t, lead, i])
                vote = alive * root * root + _MIN_VOTE
                fused[t, owner, i] += vote * hidden[t, lead, i]
                totals[t, owner, i] += vote
    fused /= totals
    return fused, totals


@_kernel
def _fuse_backward(
    hidden: Floats,
    scores: Floats,
    gains: Floats,
    owners: NDArray[np.int64],
    fused: Floats,
    totals: Floats,
    gradient: Floats,
) -> tuple[Floats, Floats]:
    by_hidden, by_scores = np.empty_like(hidden), np.empty_like(hidden)
    for t in range(len(hidden)):
        for lead, owner in enumerate(owners):
            alive = np.float32(gains[t, lead] > 0)
            for i in range(hidden.shape[2]):
                length = np.sqrt(_ONE + scores[t, lead, i] * scores[t, lead, i])
                root = scores[t, lead, i] + length
                vote, share = alive * root * root, gradient[t, owner, i] / totals[t, owner, i]
                by_hidden[t, lead, i] = share * (vote + _MIN_VOTE)
                lead_over_mean = hidden[t, lead, i] - fused[t, owner, i]
                by_scores[t, lead, i] = share * lead_over_mean * _TWO * vote / length
    return by_hidden, by_scores
