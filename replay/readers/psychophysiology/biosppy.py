"""BioSPPy's Simple Text Format: lines such as `# Labels:= ECG` above a plain table."""

import re
from collections.abc import Sequence

from replay.readers.common.columns import open_columns
from replay.readers.common.file_source import FileSource
from replay.readers.common.leads import Channel
from replay.readers.common.options import ReadOptions
from replay.readers.text.decoding import TextFile
from replay.readers.text.header import rate_above
from replay.readers.text.layout import find_layout
from replay.readers.text.table import table_columns


def open_biosppy(file: TextFile, options: ReadOptions) -> FileSource:
    layout = find_layout(file.head())
    width = layout.filled_width
    labels, units = (_field(layout.preamble, key, width) for key in ("Labels", "Units"))
    if len(labels) == 1 < width:  # One label stands for every column.
        labels = [f"{labels[0]} {index}" for index in range(width)]
    labels += [f"column {index}" for index in range(len(labels), width)]
    units = units * width if len(units) == 1 else units + [""] * width
    channels = [Channel(*each) for each in zip(labels[:width], units, strict=False)]
    columns = table_columns(file, layout, channels)
    return open_columns("BioSPPy", columns, rate_above(layout.preamble), options)


def _field(lines: Sequence[str], key: str, width: int) -> list[str]:
    found = re.search(rf"(?im)^\W*{key} ?:=(.*)", "\n".join(lines))
    text = found[1].replace('"', "").strip(" \t,;") if found else ""
    cells = [cell.strip() for cell in re.split(r"[\t,;]", text)] if text else []
    return text.split() if len(cells) < len(text.split()) == width else cells
