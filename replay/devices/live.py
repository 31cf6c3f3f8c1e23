"""What live sources share: finding the unit from the first samples."""

import itertools
import logging
from collections.abc import Iterator, Sequence

import numpy as np

from replay.readers.common.leads import Channel
from replay.readers.common.units import MV_PER_UNIT, parse_unit, settle_scale
from replay.source import Chunk

HEAD_S = 2.0
"""Signal held back, where a guess is needed, so that it includes a beat."""

log = logging.getLogger(__name__)


def in_mv(
    chunks: Iterator[Chunk], channels: Sequence[Channel], fs: float, units: str | None
) -> Iterator[Chunk]:
    stated = [channel.unit for channel in channels]
    is_known = all((units or parse_unit(unit)) in MV_PER_UNIT for unit in stated)
    held: list[Chunk] = []
    while not is_known and sum(len(chunk.samples) for chunk in held) < HEAD_S * fs:
        if (chunk := next(chunks, None)) is None:
            break
        held.append(chunk)
    head = np.concatenate([np.empty((0, len(channels))), *(chunk.samples for chunk in held)])
    notes: list[str] = []
    scale = settle_scale(stated, units, head, notes)
    if notes:
        log.info("%s", "; ".join(notes))
    for samples, first, t_ns in itertools.chain(held, chunks):
        yield Chunk(scale.to_mv(samples), first, t_ns)
