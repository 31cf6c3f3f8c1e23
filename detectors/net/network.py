"""The network, a few steps at a time, with its past kept in ring buffers.

Weights, state and work are tables of `WIDTH` columns, read from top to bottom in the order of the
layers. A dense map is a row of biases, then a row for each input.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import inlined, inner, kernel, merged
from detectors.net.layout import (
    JOINT_LAYERS,
    LEAD_LAYERS,
    MEMORY,
    MIN_UPDATE,
    MIN_VOTE,
    TAPS,
    WIDTH,
)
from detectors.net.vectors import load, product, relu, shift_in, spread, sqrt, store

Table = NDArray[np.float32]
DENSE_ROWS = 1 + WIDTH
_MEMORY_ROWS = 2 * DENSE_ROWS
_CONVOLUTION_ROWS = 1 + TAPS * WIDTH
_PACKED_CONVOLUTION_ROWS = _CONVOLUTION_ROWS + WIDTH


def _weight_rows(layers: tuple[int, ...], convolution_rows: int) -> int:
    return sum(_MEMORY_ROWS if layer == MEMORY else convolution_rows for layer in layers)


def _state_rows(layers: tuple[int, ...]) -> int:
    return sum(1 if layer == MEMORY else 3 * layer for layer in layers)


WEIGHT_ROWS = WIDTH + _weight_rows(LEAD_LAYERS + JOINT_LAYERS, _CONVOLUTION_ROWS) + 2 * DENSE_ROWS
_VOTE_AT = WIDTH + _weight_rows(LEAD_LAYERS, _PACKED_CONVOLUTION_ROWS)
_JOINT_AT = _VOTE_AT + DENSE_ROWS
_ANSWER_AT = _JOINT_AT + _weight_rows(JOINT_LAYERS, _PACKED_CONVOLUTION_ROWS)
_SPARE_ROWS = 2
_LEADS_STATE_AT = _SPARE_ROWS + _state_rows(JOINT_LAYERS)
_LEAD_STATE_ROWS = 1 + _state_rows(LEAD_LAYERS)
_LEAD_LAYERS, _JOINT_LAYERS = np.array(LEAD_LAYERS), np.array(JOINT_LAYERS)


def new_state(n_leads: int) -> Table:
    return new_table(_LEADS_STATE_AT + n_leads * _LEAD_STATE_ROWS)


def packed(weights: Table) -> Table:
    """Trained weights as `run_network` takes them: each convolution as `_convolve` needs it."""
    blocks, rest = [weights[:WIDTH]], weights[WIDTH:]
    for layer in (*LEAD_LAYERS, None, *JOINT_LAYERS, None):
        size = DENSE_ROWS if layer is None else _weight_rows((layer,), _CONVOLUTION_ROWS)
        block, rest = np.split(rest, [size])
        if layer:
            a, b, c = np.split(block[1:], TAPS)
            block = np.vstack([block[:1], a, c, (a + b + c) / 2, (a - b + c) / 2])
        blocks.append(block)
    return aligned(np.vstack(blocks))


def new_table(n_rows: int) -> Table:
    """Zeros whose rows start on cache lines, so that no vector load straddles two."""
    space = np.zeros(n_rows * WIDTH + 16, np.float32)
    start = -space.ctypes.data % 64 // space.itemsize
    return space[start : start + n_rows * WIDTH].reshape(n_rows, WIDTH)


def aligned(table: NDArray[np.floating]) -> Table:
    copy = new_table(len(table))
    copy[:] = table
    return copy


@kernel
def run_network(
    inputs: NDArray[np.float32], count: int, step: int, weights: Table, state: Table, work: Table
) -> None:
    """From `count` steps of the front end's `(steps, leads, 2)` to logits, atop `work`.

    That needs three rows a step. One layer takes all the steps before the next begins, so that
    its weights stay in the cache.
    """
    one, zero = spread(1.0), spread(0.0)
    first, votes_at, hidden_at = np.intp(0), count, 2 * count
    for t in range(2 * count):
        store(work, t, zero)
    for lead in range(inputs.shape[1]):
        at = _LEADS_STATE_AT + lead * _LEAD_STATE_ROWS
        # Learned filters over the latest slopes, then a compression that is blind to polarity.
        for t in range(count):
            store(state, at, shift_in(load(state, at), inputs[t, lead, 0]))
            store(work, hidden_at + t, load(state, at))
        for t in range(count):
            filtered = product(work, hidden_at + t, weights, first) * spread(inputs[t, lead, 1])
            root = sqrt(sqrt(sqrt(one + filtered * filtered)))
            store(work, hidden_at + t, spread(2.0) * (root - one))
        layers_at = first + WIDTH
        _run_layers(_LEAD_LAYERS, work, hidden_at, count, step, weights, layers_at, state, at + 1)
        # Add the lead to each channel's weighted mean. A dead lead has next to no say.
        for t in range(count):
            vote = spread(MIN_VOTE)
            if inputs[t, lead, 1] > 0:
                score = dense(work, hidden_at + t, weights, first + _VOTE_AT)
                root = score + sqrt(one + score * score)
                vote = vote + root * root
            store(work, t, load(work, t) + vote * load(work, hidden_at + t))
            store(work, votes_at + t, load(work, votes_at + t) + vote)
    for t in range(count):
        store(work, t, load(work, t) / load(work, votes_at + t))
    layers_at, at = first + _JOINT_AT, first + _SPARE_ROWS
    _run_layers(_JOINT_LAYERS, work, first, count, step, weights, layers_at, state, at)
    for t in range(count):
        store(work, t, dense(work, t, weights, first + _ANSWER_AT))


@inner
def _run_layers(
    layers: NDArray[np.int64],
    hidden: Table,
    first: int,
    count: int,
    step: int,
    weights: Table,
    at: int,
    state: Table,
    state_at: int,
) -> None:
    for index in range(len(layers)):
        dilation = layers[index]
        if dilation == MEMORY:
            for row in range(first, first + count):
                _remember(hidden, row, weights, at, state, state_at)
            at, state_at = at + _MEMORY_ROWS, state_at + 1
            continue
        phase = step % (2 * dilation)
        for row in range(first, first + count):
            _convolve(hidden, row, phase, dilation, weights, at, state, state_at)
            phase = phase + 1 if phase + 1 < 2 * dilation else 0
        at, state_at = at + _PACKED_CONVOLUTION_ROWS, state_at + 3 * dilation


@merged
def _convolve(
    hidden: Table,
    row: int,
    phase: int,
    dilation: int,
    weights: Table,
    at: int,
    state: Table,
    ring: int,
) -> None:
    """A x(t) + B x(t - d) + C x(t - 2d), in four products for two steps, by Winograd's method.

    Steps d apart form pairs. The ring holds 2d inputs, then what the first of each pair leaves
    for the second.
    """
    spare = np.intp(0)
    newest, oldest = load(hidden, row), load(state, ring + phase)
    store(state, ring + phase, newest)
    store(hidden, row, newest - oldest)
    if phase < dilation:
        middle = load(state, ring + phase + dilation)
        store(state, spare, newest + middle)
        store(state, spare + 1, newest - middle)
        even = product(state, spare, weights, at + 1 + 2 * WIDTH)
        odd = product(state, spare + 1, weights, at + 1 + 3 * WIDTH)
        store(state, ring + 2 * dilation + phase, even - odd)
        total = even + odd - product(hidden, row, weights, at + 1 + WIDTH)
    else:
        total = load(state, ring + dilation + phase) + product(hidden, row, weights, at + 1)
    store(hidden, row, newest + relu(total + load(weights, at)))


@merged
def _remember(hidden: Table, row: int, weights: Table, at: int, state: Table, held_at: int) -> None:
    """A running average that chooses its own pace: it can hold the last beat, or time a pause."""
    one, half = spread(1.0), spread(0.5)
    gate = dense(hidden, row, weights, at)
    opening = half + half * gate / sqrt(one + gate * gate)
    update = spread(MIN_UPDATE) + opening * opening
    value, held = dense(hidden, row, weights, at + DENSE_ROWS), load(state, held_at)
    held = held + update * (value - held)
    store(state, held_at, held)
    store(hidden, row, load(hidden, row) + held)


@inlined
def dense(table: Table, row: int, weights: Table, at: int) -> Any:
    return load(weights, at) + product(table, row, weights, at + 1)
