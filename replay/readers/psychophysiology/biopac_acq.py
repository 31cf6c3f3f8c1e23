"""BIOPAC's AcqKnowledge and Student Lab files, compressed or not, through bioread."""

from functools import partial
from pathlib import Path

import bioread

from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.readers.common.tracks import Samples, Track, open_tracks
from streamer.errors import InputError


def open_acq(path: Path, options: ReadOptions) -> FileSource:
    header = bioread.read_headers(str(path))
    if header is None:
        raise InputError("its AcqKnowledge header is truncated or damaged; copy it again")
    tracks = [
        Track(
            Channel(each.name.strip() or f"channel {index}", each.units.strip()),
            each.samples_per_second,
            partial(_load, path, index),
            each.raw_scale_factor,
            each.raw_offset,
        )
        for index, each in enumerate(header.channels)
    ]
    n_segments = sum(marker.type_code == "apnd" for marker in header.event_markers or [])
    notes = [f"{n_segments} segments, end to end as in AcqKnowledge"] if n_segments > 1 else []
    return open_tracks("BIOPAC", tracks, options, notes)


def _load(path: Path, index: int) -> Samples:
    return bioread.read_file(str(path), channel_indexes=[index]).channels[index].raw_data
