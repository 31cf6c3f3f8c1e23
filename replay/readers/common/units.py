"""Bring values to millivolts, from a stated unit or from their size."""

import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from replay.source import Block

COUNTS = "counts"
MV_PER_UNIT = {"V": 1e3, "mV": 1.0, "uV": 1e-3, "nV": 1e-6}

_SPELLINGS = {
    "V": ("v", "volt", "volts"),
    "mV": ("mv", "mvolt", "mvolts", "millivolt", "millivolts", "milivolt", "мв", "毫伏"),
    # Beside the right forms: a micro sign that was lost, or read in the wrong code page.
    "uV": (
        *("uv", "μv", "mcv", "uvolt", "uvolts", "μvolt", "μvolts", "microv", "microvolt"),
        *("microvolts", "mikrovolt"),
        *("мкв", "微伏", "âμv", "î1\u20444v", "¬μv", "æv", "?v", "\ufffdv"),
    ),
    "nV": ("nv", "nanovolt", "nanovolts"),
    COUNTS: ("counts", "count", "adu", "adc", "raw", "lsb", "bits", "au", "a.u.", "nu"),
}
_UNITS = {spelling: unit for unit, spellings in _SPELLINGS.items() for spelling in spellings}
# An ECG spans 0.03 to 30 mV, so its span in the file's own numbers tells V, mV and uV apart.
_LARGEST_SPAN_MV = 30.0
_SMALLEST_SPAN_UV = 200.0


@dataclass(frozen=True)
class Scale:
    """Per lead, `mV = (value - offset) * gain`."""

    offset: Block
    gain: Block

    def to_mv(self, values: Block) -> Block:
        with np.errstate(over="ignore", invalid="ignore"):
            signal = (values - self.offset) * self.gain
        signal[np.isinf(signal)] = np.nan
        return signal


def parse_unit(text: str) -> str | None:
    """The plain name of a voltage unit or of counts, however it is spelled."""
    return _UNITS.get(unicodedata.normalize("NFKC", text).strip(" \t'\"()[]").casefold())


def unit_ratio(stored: str, wanted: str) -> float:
    """What turns a value in one unit of voltage into another. 1 if either is none."""
    stored_mv, wanted_mv = (MV_PER_UNIT.get(parse_unit(unit) or "") for unit in (stored, wanted))
    return stored_mv / wanted_mv if stored_mv and wanted_mv else 1.0


def settle_scale(
    stated: Sequence[str], override: str | None, head: Block, notes: list[str]
) -> Scale:
    """Scale each lead by its unit. `head` is the first samples, and `notes` gains any guess."""
    known = [override or parse_unit(unit) for unit in stated]
    guess = _guess_unit(head[:, [unit is None for unit in known]]) if None in known else ""
    units = [unit or guess for unit in known]
    offset = np.zeros(len(units))
    gain = np.array([MV_PER_UNIT.get(unit, 1.0) for unit in units])
    counted = [unit == COUNTS for unit in units]
    if any(counted):
        offset[counted], spans = _levels_and_spans(head[:, counted])
        gain[counted] = 1 / (spans.max() or 1.0)
    if guess:
        notes.append(f"no voltage unit stated, taken as {guess} (change with --units)")
    if any(counted):
        notes.append("counts centred and scaled to about 1 mV")
    return Scale(offset, gain)


def _guess_unit(head: Block) -> str:
    levels, spans = _levels_and_spans(head)
    span = spans.max()
    values = head[np.isfinite(head)]
    whole = bool(np.all(values == np.round(values)))
    if span == 0:
        return "mV"
    if span < _LARGEST_SPAN_MV:
        return COUNTS if whole else "V" if span < _LARGEST_SPAN_MV / 1000 else "mV"
    one_sided = values.min() >= 0 or np.abs(levels).max() > span
    if (whole and one_sided) or not _SMALLEST_SPAN_UV <= span <= _LARGEST_SPAN_MV * 1000:
        return COUNTS
    return "uV"


def _levels_and_spans(head: Block) -> tuple[Block, Block]:
    """Each lead's median, and its range without the rare outlier."""
    columns = [column[np.isfinite(column)] for column in head.T]
    low, middle, high = np.transpose(
        [np.percentile(column if column.size else [0], [0.2, 50, 99.8]) for column in columns]
    )
    return middle, high - low
