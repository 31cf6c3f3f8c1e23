"""AcqKnowledge's export for MATLAB: a column for each channel, all at one rate."""

from replay.readers.arrays.tree import Tree, lines_of, number_of, text_of, texts_of
from replay.readers.common.columns import parse_time_unit
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.readers.common.tracks import open_tracks, track_of

BIOPAC_VARIABLES = {"data", "isi", "isi_units", "labels"}


def open_biopac_mat(tree: Tree, options: ReadOptions) -> FileSource:
    interval_s = number_of(tree["isi"]) * (parse_time_unit(text_of(tree["isi_units"])) or 1e-3)
    names = texts_of(tree["labels"])
    units = texts_of(tree.get("units")) + [""] * len(names)
    tracks = [
        track_of(Channel(name, unit), round(1 / interval_s, 6), line)
        for name, unit, line in zip(names, units, lines_of(tree["data"]), strict=False)
    ]
    return open_tracks("BIOPAC's MATLAB export", tracks, options, [])
