"""The compiled loop that the classic detectors share: samples in, rows out, beats queued.

A detector's kernel reads `while next_row(...)`, does its own step on the row, and hands what it
finds to `offer`. Setting `scan.row` back makes the same loop go over stored rows again.
"""

import numpy as np

from detectors.base import Samples
from detectors.classic.acceptance import ACCEPTOR, judge, search_back
from detectors.classic.conditioning import CONDITIONER, condition
from detectors.classic.mixing import QRS_S, learn_levels, mix, weigh_leads
from detectors.compiled import Record, Records, inlined, kernel, record_type

ENERGY_ROWS = 1024
PATIENCE_S = 2.6
"""After this long without a beat, a detector checks whether its calibration still fits."""
UPKEEP_S = 0.04
PAUSED = 1000
"""Added to the news while Python must empty the queue or calibrate, then pass the chunk again."""

_OUTSIZE_ENERGY = 25.0
_OUTSIZE_SPELL_S = 3.5
_QUEUE_LENGTH = 64
SCAN = record_type(
    conditioner=CONDITIONER,
    acceptor=ACCEPTOR,
    rate=float,  # Rows a second.
    row=int,  # The row in hand.
    n_used=int,  # Of the chunk in hand.
    is_calibrated=np.bool_,
    is_paused=np.bool_,
    lost_row=int,  # Calibrate here, unless a beat comes first.
    review_row=int,  # Calibrate here, whatever comes.
    first_outsize_row=float,  # Of a spell of slopes far above the level.
    last_outsize_row=float,
    upkeep_rows=int,
    upkeep_row=int,
    is_level_stale=np.bool_,
    n_queued=int,
    n_padded=int,  # Samples that a flush added, which the stream's indices leave out.
    queue=(int, (3, _QUEUE_LENGTH)),  # The beats' samples, deciding samples, and 1 for late.
    energy=(np.float32, ENERGY_ROWS),
)


@inlined
def next_row(scan: Record, leads: Records, history: Records, samples: Samples) -> bool:
    """Move on by a row and mix it. False once the samples are used up, or on a pause."""
    while True:
        is_up_to_date = scan.row + 1 == scan.conditioner.n_rows
        is_due = is_up_to_date and scan.row >= min(scan.lost_row, scan.review_row)
        scan.is_paused = is_due or scan.n_queued >= _QUEUE_LENGTH - 2
        if scan.is_paused or (is_up_to_date and not _read_row(scan, leads, history, samples)):
            return False
        scan.row += 1
        if scan.is_calibrated:
            break
    scan.energy[scan.row & (ENERGY_ROWS - 1)] = min(mix(leads, history, scan.row), 1e12)
    if scan.row >= scan.upkeep_row:
        _keep_up(scan, leads, history)
    return True


@inlined
def energy_at(scan: Record, row: int) -> float:
    return scan.energy[row & (ENERGY_ROWS - 1)]


@inlined
def steepness(scan: Record, first: int, last: int) -> float:
    """The steepest slope in these rows. A usual beat's peak energy is about 3 times its mean."""
    top = 0.0
    for row in range(first, last + 1):
        top = max(top, energy_at(scan, row))
    return np.sqrt(top / 3)


@kernel
def offer(scan: Record, row: float, strength: float, steepness: float) -> bool:
    """Put a candidate to the acceptance rules, and queue it if it is a beat."""
    is_beat = judge(scan.acceptor, row, strength, steepness)
    if is_beat:
        _queue_last_beat(scan, scan.row + 1 < scan.conditioner.n_rows)
    return is_beat


@inlined
def take_news(scan: Record) -> int:
    """How many beats Python must now read from the queue, plus `PAUSED` on a pause."""
    n_queued, scan.n_queued = scan.n_queued, 0
    return n_queued + PAUSED * scan.is_paused


@inlined
def _read_row(scan: Record, leads: Records, history: Records, samples: Samples) -> bool:
    if scan.n_used < len(samples):
        scan.n_used += condition(scan.conditioner, leads, history, samples, scan.n_used)
        if scan.conditioner.samples_in_row == 0:
            return True
    scan.n_used = 0
    return False


@inlined
def _keep_up(scan: Record, leads: Records, history: Records) -> None:
    """What need not be done for every row."""
    scan.upkeep_row = scan.row + scan.upkeep_rows
    last = scan.acceptor.last
    if scan.is_level_stale and scan.row >= last.row + QRS_S * scan.rate:
        learn_levels(leads, history, round(last.row), scan.rate)
        scan.is_level_stale = False
    weigh_leads(leads, scan.upkeep_rows)
    if energy_at(scan, scan.row) > _OUTSIZE_ENERGY:
        _note_outsize(scan, scan.row)
    if search_back(scan.acceptor, scan.row):
        _queue_last_beat(scan, True)


@inlined
def _queue_last_beat(scan: Record, is_late: bool) -> None:
    row, step = scan.acceptor.last.row, scan.conditioner.step
    # A row stands for the middle of its samples, and conditioning holds each for one more.
    sample = round(row * step + (step - 1) / 2 - 1) - scan.n_padded
    scan.queue[0, scan.n_queued] = max(0, sample)
    scan.queue[1, scan.n_queued] = scan.conditioner.n_samples - 1 - scan.n_padded
    scan.queue[2, scan.n_queued] = is_late
    scan.n_queued += 1
    scan.is_level_stale = True
    scan.lost_row = max(scan.lost_row, round(row + PATIENCE_S * scan.rate))


@inlined
def _note_outsize(scan: Record, row: int) -> None:
    """After a leap in gain, noise passes for beats and holds the level down. Calibrate again."""
    if row - scan.last_outsize_row > PATIENCE_S * scan.rate:
        scan.first_outsize_row = row
    scan.last_outsize_row = row
    if row - scan.first_outsize_row > _OUTSIZE_SPELL_S * scan.rate:
        scan.review_row, scan.last_outsize_row = scan.row, -np.inf
