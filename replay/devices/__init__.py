"""Live sources of samples. A device's library is imported only when it is asked for."""

from collections.abc import Mapping

from replay.readers.common.options import ReadOptions
from replay.source import LiveSource

STDIN = "-"
KINDS = ("lsl", "serial", "brainflow", "polar")


def split_address(address: str) -> tuple[str, str]:
    """`KIND:NAME` as its kind and its name. A file has no kind."""
    if address == STDIN:
        return "stdin", ""
    kind, colon, name = address.partition(":")
    return (kind, name) if colon and kind in KINDS else ("", address)


def open_device(
    address: str,
    options: ReadOptions,
    baud: int | None = None,
    board_options: Mapping[str, str] | None = None,
) -> LiveSource:
    """Wait for the device's first samples. Its chunks go on, after a gap, if it drops out."""
    kind, name = split_address(address)
    if kind == "lsl":
        from replay.devices.lsl import open_lsl

        return open_lsl(name, options)
    if kind == "serial":
        from replay.devices.serial_port import open_serial

        return open_serial(name, baud, options)
    if kind == "brainflow":
        from replay.devices.brainflow_board import open_brainflow

        return open_brainflow(name, board_options or {}, options)
    if kind == "polar":
        from replay.devices.polar import open_polar

        return open_polar(name, options)
    from replay.devices.stdin import open_stdin

    return open_stdin(options)
