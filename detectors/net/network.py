"""The network, a few steps at a time, with its past kept in ring buffers.

Weights and state are tables of `WIDTH` columns, read from top to bottom in the order of the
layers. A dense map is a row of biases, then a row for each input.
"""

from typing import Any

import numpy as np
from numba import njit
from numpy.typing import NDArray

from detectors.compiled import compiled
from detectors.net.layout import (
    JOINT_LAYERS,
    LEAD_LAYERS,
    MEMORY,
    MIN_UPDATE,
    MIN_VOTE,
    TAPS,
    WIDTH,
)
from detectors.net.vectors import load, multiply_add, relu, spread, sqrt, store

Table = NDArray[np.float32]
_DENSE_ROWS = 1 + WIDTH
_MEMORY_ROWS = 2 * _DENSE_ROWS
_CONVOLUTION_ROWS = 1 + TAPS * WIDTH
_WINDOW_ROWS = 1
_kernel = compiled(error_model="numpy")
_inline = njit(inline="always")


def _weight_rows(layers: tuple[int, ...]) -> int:
    return sum(_MEMORY_ROWS if layer == MEMORY else _CONVOLUTION_ROWS for layer in layers)


def _state_rows(layers: tuple[int, ...]) -> int:
    return sum(1 + (TAPS - 1) * layer for layer in layers)


_VOTE_AT = WIDTH + _weight_rows(LEAD_LAYERS)
_JOINT_AT = _VOTE_AT + _DENSE_ROWS
_ANSWER_AT = _JOINT_AT + _weight_rows(JOINT_LAYERS)
WEIGHT_ROWS = _ANSWER_AT + _DENSE_ROWS
_JOINT_STATE_ROWS = _state_rows(JOINT_LAYERS)
_LEAD_STATE_ROWS = _WINDOW_ROWS + _state_rows(LEAD_LAYERS)
_LEAD_LAYERS, _JOINT_LAYERS = np.array(LEAD_LAYERS), np.array(JOINT_LAYERS)


def new_state(n_leads: int) -> Table:
    return aligned(np.zeros((_JOINT_STATE_ROWS + n_leads * _LEAD_STATE_ROWS, WIDTH), np.float32))


def aligned(table: NDArray[np.floating]) -> Table:
    """A copy whose rows start on cache lines, so that no vector load straddles two."""
    space = np.empty(table.size + 16, np.float32)
    start = -space.ctypes.data % 64 // space.itemsize
    copy = space[start : start + table.size].reshape(table.shape)
    copy[:] = table
    return copy


@_kernel
def run_network(inputs: NDArray[np.float32], step: int, weights: Table, state: Table) -> Table:
    """From the front end's `(steps, leads, 2)`, starting at `step`, to each step's logits.

    One layer takes all the steps before the next begins, so that its weights stay in the cache.
    """
    count = len(inputs)
    hidden = np.empty((count, WIDTH), np.float32)
    joint = np.zeros((count, WIDTH), np.float32)
    votes = np.zeros((count, WIDTH), np.float32)
    for lead in range(inputs.shape[1]):
        state_at = _JOINT_STATE_ROWS + lead * _LEAD_STATE_ROWS
        _filter(inputs, lead, weights, state, state_at, hidden)
        _run_layers(_LEAD_LAYERS, hidden, step, weights, WIDTH, state, state_at + _WINDOW_ROWS)
        _vote(inputs, lead, hidden, weights, joint, votes)
    for t in range(count):
        store(joint, t, load(joint, t) / load(votes, t))
    _run_layers(_JOINT_LAYERS, joint, step, weights, _JOINT_AT, state, 0)
    for t in range(count):
        store(joint, t, _dense(joint, t, weights, _ANSWER_AT))
    return joint


@_kernel
def _filter(
    inputs: NDArray[np.float32], lead: int, weights: Table, state: Table, at: int, hidden: Table
) -> None:
    """Learned filters over the latest slopes, then a compression that is blind to polarity."""
    one = spread(1.0)
    for t in range(len(inputs)):
        for i in range(WIDTH - 1):
            state[at, i] = state[at, i + 1]
        state[at, WIDTH - 1] = inputs[t, lead, 0]
        filtered = _add_product(spread(0.0), state, at, weights, 0) * spread(inputs[t, lead, 1])
        store(hidden, t, spread(2.0) * (sqrt(sqrt(sqrt(one + filtered * filtered))) - one))


@_kernel
def _run_layers(
    layers: NDArray[np.int64],
    hidden: Table,
    step: int,
    weights: Table,
    weights_at: int,
    state: Table,
    state_at: int,
) -> None:
    for dilation in layers:
        if dilation == MEMORY:
            _remember(hidden, weights, weights_at, state, state_at)
            weights_at += _MEMORY_ROWS
        else:
            _convolve(hidden, step, dilation, weights, weights_at, state, state_at)
            weights_at += _CONVOLUTION_ROWS
        state_at += 1 + (TAPS - 1) * dilation


@_inline
def _convolve(
    hidden: Table, step: int, dilation: int, weights: Table, at: int, state: Table, ring_at: int
) -> None:
    size = 1 + (TAPS - 1) * dilation
    newest = step % size
    for t in range(len(hidden)):
        store(state, ring_at + newest, load(hidden, t))
        total = load(weights, at)
        for tap in range(TAPS):
            slot = newest - tap * dilation
            slot += size if slot < 0 else 0
            total = _add_product(total, state, ring_at + slot, weights, at + 1 + tap * WIDTH)
        store(hidden, t, load(hidden, t) + relu(total))
        newest = newest + 1 if newest + 1 < size else 0


@_inline
def _remember(hidden: Table, weights: Table, at: int, state: Table, held_at: int) -> None:
    """A running average that chooses its own pace: it can hold the last beat, or time a pause."""
    one, half = spread(1.0), spread(0.5)
    for t in range(len(hidden)):
        gate = _dense(hidden, t, weights, at)
        opening = half + half * gate / sqrt(one + gate * gate)
        update = spread(MIN_UPDATE) + opening * opening
        value, held = _dense(hidden, t, weights, at + _DENSE_ROWS), load(state, held_at)
        held = held + update * (value - held)
        store(state, held_at, held)
        store(hidden, t, load(hidden, t) + held)


@_kernel
def _vote(
    inputs: NDArray[np.float32], lead: int, hidden: Table, weights: Table, sums: Table, votes: Table
) -> None:
    """Add a lead to each channel's weighted mean. A dead lead has next to no say."""
    for t in range(len(hidden)):
        vote = spread(MIN_VOTE)
        if inputs[t, lead, 1] > 0:
            score = _dense(hidden, t, weights, _VOTE_AT)
            root = score + sqrt(spread(1.0) + score * score)
            vote = vote + root * root
        store(sums, t, load(sums, t) + vote * load(hidden, t))
        store(votes, t, load(votes, t) + vote)


@_inline
def _dense(table: Table, row: int, weights: Table, at: int) -> Any:
    return _add_product(load(weights, at), table, row, weights, at + 1)


@njit(forceinline=True)
def _add_product(total: Any, table: Table, row: int, weights: Table, at: int) -> Any:
    """`total` plus a table's row times a matrix. Two sums side by side fill the pipeline."""
    other, index = spread(0.0), np.uintp(row)
    for i in range(0, WIDTH, 2):
        total = multiply_add(spread(table[index, i]), load(weights, at + i), total)
        other = multiply_add(spread(table[index, i + 1]), load(weights, at + i + 1), other)
    return total + other
