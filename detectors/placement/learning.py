"""Average whole beats into their shapes, and keep a shape's middle where the detector marks it."""

import math

import numpy as np

from detectors.compiled import Record, Records, inlined
from detectors.placement.state import HALF_BEAT_S, MIDDLE, N_SHAPES

_ALIKE = 0.8
_SHAPE_GAIN, _SIZE_GAIN, _MISMATCH_GAIN = 0.04, 0.3, 0.2
_USE_KEPT = 0.98
_SAME_WAVE_S = 0.012
_CREEP_S = 0.00005
"""The middle follows the marks by at most this much a beat, which no interval will notice."""
# Moving the middle to another wave spoils one interval, so it takes a run of marks there. A later
# wave takes longest, since a beat may be decided before it. Once that happens, it is soon given up.
_AGREES, _MARKS_LATER, _MARKS_EARLIER, _DECIDES_EARLIER = -4.0, 0.25, 1.0, 6.0
_MAX_DISSENT = 16.0


@inlined
def learn(
    placer: Record, leads: Records, mark: float, rank: int, row: float, likeness: float
) -> None:
    """Take in the beat in hand, as it was last fitted and compared."""
    if placer.n_beats[placer.ranking[0]]:
        for index in range(len(leads)):
            lead = leads[index]
            lead.mismatch += _MISMATCH_GAIN * (lead.latest_mismatch - lead.mismatch)
    is_new = likeness < _ALIKE
    rank = N_SHAPES - 1 if is_new else rank
    shape = placer.ranking[rank]
    lag_s = (mark - row) / placer.rate
    placer.dissent[shape] = max(0.0, placer.dissent[shape] + _dissent(lag_s, placer.was_early))
    if is_new or placer.dissent[shape] >= _MAX_DISSENT:
        placer.n_beats[shape], placer.dissent[shape], row, lag_s = 0, 0.0, mark, 0.0
    placer.n_beats[shape] += 1
    gain = max(1 / placer.n_beats[shape], _SHAPE_GAIN)
    if abs(lag_s) < _SAME_WAVE_S:
        row += min(max(lag_s, -_CREEP_S / gain), _CREEP_S / gain) * placer.rate
    for index in range(len(leads)):
        _blend(placer, leads[index], shape, row - placer.first_row, gain)
    placer.use[shape] = 1.0 if is_new else placer.use[shape] + 1
    _rank_again(placer, rank)


@inlined
def _dissent(lag_s: float, was_early: bool) -> float:
    if abs(lag_s) < _SAME_WAVE_S:
        return _AGREES
    if lag_s > 0:
        return _MARKS_LATER
    return _DECIDES_EARLIER if was_early else _MARKS_EARLIER


@inlined
def _blend(placer: Record, lead: Record, shape: int, middle: float, gain: float) -> None:
    """Scaled to unit energy, no artefact weighs more than a beat."""
    wave, points, half = lead.wave, lead.shapes[shape], HALF_BEAT_S * placer.rate
    energy = 1e-60
    for offset in range(max(0, round(middle - half)), min(placer.n_rows, round(middle + half))):
        energy += np.float64(wave[np.uintp(offset)]) ** 2
    size = math.sqrt(energy)
    lead.sizes[shape] += max(gain, _SIZE_GAIN) * (size - lead.sizes[shape])
    for point in range(-placer.half_points - 1, placer.half_points + 2):
        at = max(min(middle + point / placer.points_per_row, placer.n_rows - 2.001), 1.0)
        index = np.uintp(MIDDLE + point)
        points[index] = (1 - gain) * points[index] + gain / size * _cubic(wave, at)


@inlined
def _cubic(wave: Records, at: float) -> float:
    """Lagrange's interpolation through the four nearest rows."""
    row = int(at)
    t = at - row
    a, b = wave[np.uintp(row - 1)], wave[np.uintp(row)]
    c, d = wave[np.uintp(row + 1)], wave[np.uintp(row + 2)]
    bend = (2 - t) * (a - b - b + c) + (1 + t) * (b - c - c + d)
    return b + t * (c - b - (1 - t) * bend / 6)


@inlined
def _rank_again(placer: Record, rank: int) -> None:
    ranking, use = placer.ranking, placer.use
    while rank and use[ranking[rank]] > use[ranking[rank - 1]]:
        ranking[rank], ranking[rank - 1] = ranking[rank - 1], ranking[rank]
        rank -= 1
    for shape in range(N_SHAPES):
        use[shape] *= _USE_KEPT
