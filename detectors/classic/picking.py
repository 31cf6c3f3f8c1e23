"""Pick the peaks of an envelope as it arrives."""

from detectors.compiled import Record, inlined, record_type

PICKER = record_type(wait_rows=int, previous=float, top=float, top_row=int)
_SMALLEST_PEAK = 1e-6  # Rounding leaves a rolling mean of zeros just above zero.


def start_picker(picker: Record, wait_rows: int) -> None:
    picker["wait_rows"], picker["previous"], picker["top_row"] = wait_rows, 0, -wait_rows - 1


@inlined
def pick_peak(picker: Record, row: int, value: float) -> bool:
    """Whether `picker.top` has now gone unbeaten for the whole wait."""
    is_waiting = row - picker.top_row <= picker.wait_rows
    is_top = value > max(picker.top if is_waiting else picker.previous, _SMALLEST_PEAK)
    # Arithmetic, since a branch here is hard to predict and waits on all of the row's filters.
    picker.top = is_top * value + (1 - is_top) * picker.top
    picker.top_row += is_top * (row - picker.top_row)
    picker.previous = value
    return row - picker.top_row == picker.wait_rows
