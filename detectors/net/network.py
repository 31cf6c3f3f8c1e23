"""The network, a few steps at a time, with its past kept in ring buffers.

Weights, state and work are tables of `WIDTH` columns, read from top to bottom in the order of the
layers. A dense map is a row of biases, then a row for each input.
"""

import numpy as np
from numpy.typing import NDArray

from detectors.compiled import inner, kernel, merged
from detectors.net.layout import (
    JOINT_LAYERS,
    LEAD_LAYERS,
    MEMORY,
    MIN_UPDATE,
    MIN_VOTE,
    TAPS,
    WIDTH,
)
from detectors.net.vectors import load, product, relu, shift_in, spread, sqrt, store, two_products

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
WORK_ROWS = 6
"""For each step: sums, votes, a lead's values, and three to work in."""
_LEADS_STATE_AT = _state_rows(JOINT_LAYERS)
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

    One layer takes all the steps before the next begins, so that they share its weights' loads.
    """
    one, top = spread(1.0), np.intp(0)
    votes, own, spare = count, 2 * count, 3 * count
    for t in range(2 * count):
        store(work, t, spread(0.0))
    for lead in range(inputs.shape[1]):
        at = _LEADS_STATE_AT + lead * _LEAD_STATE_ROWS
        # Learned filters over the latest slopes, then a compression that is blind to polarity.
        for t in range(count):
            store(state, at, shift_in(load(state, at), inputs[t, lead, 0]))
            store(work, own + t, load(state, at))
        _multiply(work, own, own, count, weights, top)
        for t in range(count):
            filtered = load(work, own + t) * spread(inputs[t, lead, 1])
            root = sqrt(sqrt(sqrt(one + filtered * filtered)))
            store(work, own + t, spread(2.0) * (root - one))
        _run_layers(_LEAD_LAYERS, work, own, count, step, weights, top + WIDTH, state, at + 1)
        # Add the lead to each channel's weighted mean. A dead lead has next to no say.
        _multiply(work, own, spare, count, weights, top + _VOTE_AT + 1)
        for t in range(count):
            vote = spread(MIN_VOTE)
            if inputs[t, lead, 1] > 0:
                score = load(work, spare + t) + load(weights, _VOTE_AT)
                root = score + sqrt(one + score * score)
                vote = vote + root * root
            store(work, t, load(work, t) + vote * load(work, own + t))
            store(work, votes + t, load(work, votes + t) + vote)
    for t in range(count):
        store(work, t, load(work, t) / load(work, votes + t))
    _run_layers(_JOINT_LAYERS, work, top, count, step, weights, top + _JOINT_AT, state, top)
    _multiply(work, top, top, count, weights, top + _ANSWER_AT + 1)
    for t in range(count):
        store(work, t, load(work, t) + load(weights, _ANSWER_AT))


@inner
def _run_layers(
    layers: NDArray[np.int64],
    work: Table,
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
            _remember(work, first, count, weights, at, state, state_at)
            at, state_at = at + _MEMORY_ROWS, state_at + 1
        else:
            _convolve(work, first, count, step, dilation, weights, at, state, state_at)
            at, state_at = at + _PACKED_CONVOLUTION_ROWS, state_at + 3 * dilation


@merged
def _convolve(
    work: Table,
    first: int,
    count: int,
    step: int,
    dilation: int,
    weights: Table,
    at: int,
    state: Table,
    ring: int,
) -> None:
    """A x(t) + B x(t - d) + C x(t - 2d), in four products for two steps, by Winograd's method.

    Steps d apart form pairs. The ring holds 2d inputs, then what the first of each pair leaves
    for the second. Firsts' changes are listed from the top of their rows, seconds' from the end.
    """
    sums, differences, changes, end = 3 * count, 4 * count, 5 * count, 6 * count
    start = step % (2 * dilation)
    phase, n = start, 0
    for t in range(count):
        newest = load(work, first + t)
        change = newest - load(state, ring + phase)
        store(state, ring + phase, newest)
        if phase < dilation:
            middle = load(state, ring + phase + dilation)
            store(work, sums + n, newest + middle)
            store(work, differences + n, newest - middle)
            store(work, changes + n, change)
            n += 1
        else:
            store(work, end - 1 - (t - n), change)
        phase = phase + 1 if phase + 1 < 2 * dilation else 0
    _multiply(work, changes + n, changes + n, count - n, weights, at + 1)
    _multiply(work, changes, changes, n, weights, at + 1 + WIDTH)
    _multiply(work, sums, sums, n, weights, at + 1 + 2 * WIDTH)
    _multiply(work, differences, differences, n, weights, at + 1 + 3 * WIDTH)
    phase, n = start, 0
    for t in range(count):
        if phase < dilation:
            even, odd = load(work, sums + n), load(work, differences + n)
            store(state, ring + 2 * dilation + phase, even - odd)
            total = even + odd - load(work, changes + n)
            n += 1
        else:
            total = load(state, ring + dilation + phase) + load(work, end - 1 - (t - n))
        store(work, first + t, load(work, first + t) + relu(total + load(weights, at)))
        phase = phase + 1 if phase + 1 < 2 * dilation else 0


@merged
def _remember(
    work: Table, first: int, count: int, weights: Table, at: int, state: Table, held_at: int
) -> None:
    """A running average that chooses its own pace: it can hold the last beat, or time a pause."""
    one, half, gates, values = spread(1.0), spread(0.5), 3 * count, 4 * count
    _multiply(work, first, gates, count, weights, at + 1)
    _multiply(work, first, values, count, weights, at + DENSE_ROWS + 1)
    held = load(state, held_at)
    for t in range(count):
        gate = load(work, gates + t) + load(weights, at)
        opening = half + half * gate / sqrt(one + gate * gate)
        value = load(work, values + t) + load(weights, at + DENSE_ROWS)
        held = held + (spread(MIN_UPDATE) + opening * opening) * (value - held)
        store(work, first + t, load(work, first + t) + held)
    store(state, held_at, held)


@inner
def _multiply(table: Table, source: int, target: int, n: int, weights: Table, at: int) -> None:
    """`n` rows from `source` on, times a matrix, to the rows from `target` on."""
    for row in range(0, n - 1, 2):
        a, b = two_products(table, source + row, weights, at)
        store(table, target + row, a)
        store(table, target + row + 1, b)
    if n & 1:
        store(table, target + n - 1, product(table, source + n - 1, weights, at))
