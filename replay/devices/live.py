"""What every device ends with: chunks in mV, numbered so that their gaps show."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from replay.devices.connection import Connection, Pause
from replay.devices.packet_count import PacketCount
from replay.readers.common.assemble import name_leads
from replay.readers.common.leads import Channel
from replay.readers.common.units import MV_PER_UNIT, Scale, parse_unit, settle_scale
from replay.source import Block, Chunk, LiveSource
from replay.stamps.gaps import Rows, Times
from replay.stamps.live import SampleCounter

HEAD_S = 2.0
"""Signal held back, where a guess is needed, so that it includes a beat."""


class Arrival(NamedTuple):
    """Samples that came together, in the device's own unit. See `SampleCounter.add`."""

    samples: Block
    stamps: Times
    to_unix_s: float = 0
    steps: Rows | None = None


Arrivals = Iterator[Arrival | Pause]


def live_source(
    connection: Connection,
    arrivals: Arrivals,
    fs: float,
    channels: Sequence[Channel],
    units: str | None,
    notes: list[str],
    cycle: int = 1,
) -> LiveSource:
    """`arrivals` hold just these channels. `cycle` is that of the device's count, if it has one."""
    stated, names = [each.unit for each in channels], [each.name for each in channels]
    is_known = all((units or parse_unit(unit)) in MV_PER_UNIT for unit in stated)
    head, arrivals = peek(arrivals, 0 if is_known else HEAD_S * fs, len(channels))
    scale = settle_scale(stated, units, head, notes)
    return LiveSource(
        fs=fs,
        leads=names,
        chunks=_chunks(arrivals, SampleCounter(fs, cycle), scale),
        description="; ".join([f"{connection.title} at {fs:g} Hz, {name_leads(names)}", *notes]),
        close=connection.close,
    )


def peek(arrivals: Arrivals, n_samples: float, width: int) -> tuple[Block, Arrivals]:
    """The first samples, and the arrivals with those still in them."""
    held: list[Arrival | Pause] = []
    blocks: list[Block] = [np.empty((0, width))]
    count = 0
    while count < n_samples and (item := next(arrivals, None)) is not None:
        held.append(item)
        if isinstance(item, Arrival):
            blocks.append(item.samples)
            count += len(item.samples)
    return np.concatenate(blocks), itertools.chain(held, arrivals)


def select(arrivals: Arrivals, columns: list[int], count: PacketCount | None = None) -> Arrivals:
    """Keep these columns. `count` first reads the device's steps from all of them."""
    for item in arrivals:
        if isinstance(item, Arrival):
            steps = count.steps(item.samples, item.stamps) if count else None
            item = item._replace(samples=item.samples[:, columns], steps=steps)
        yield item


def _chunks(arrivals: Arrivals, counter: SampleCounter, scale: Scale) -> Iterator[Chunk]:
    heard_at = time.perf_counter()
    for item in arrivals:
        if isinstance(item, Arrival):
            heard_at = time.perf_counter()
            yield from counter.add(scale.to_mv(item.samples), *item[1:])
        elif item is Pause.LOST:
            yield from counter.interrupt()
        elif time.perf_counter() - heard_at > counter.patience_s:
            yield from counter.flush()
    yield from counter.flush()
