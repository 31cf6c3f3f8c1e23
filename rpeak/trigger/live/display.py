"""The running line on a terminal, or plain lines where standard error is none."""

import os
import sys

from rpeak.trigger.events import PULSE, REASONS, SKIP
from rpeak.trigger.live.reports import News
from rpeak.trigger.offload import Offload, write_text
from rpeak.trigger.records import Tally
from streamer.wire import Fields


class Display:
    def __init__(self, is_verbose: bool) -> None:
        self._is_verbose = is_verbose
        self._descriptor = sys.stderr.fileno()
        self._is_running_line = sys.stderr.isatty()
        self._tally = Tally()
        self._holding: str | None = None
        self._last_skip = ""
        self._offload: Offload[News | str] = Offload(self._show)
        self.tell = self._offload.put

    def close(self) -> None:
        self._offload.put("summary")
        self._offload.close()

    def _show(self, news: News | str) -> None:
        if isinstance(news, str):
            self._write([str(self._tally)], "")
            return
        lines = []
        if record := news.record:
            self._tally.add(record)
            if record["kind"] == SKIP:
                self._last_skip = f"; last skip: {REASONS[record['reason']]}"
            if self._is_verbose or (record["kind"] == SKIP and not self._is_running_line):
                lines.append(self._describe(record))
        state = f"holding: {REASONS[news.holding]}" if news.holding else "armed"
        if news.holding != self._holding and not self._is_running_line:
            lines.append(state)
        self._holding = news.holding
        self._write(lines, f"{state}; {self._tally}{self._last_skip}")

    def _describe(self, record: Fields) -> str:
        if record["kind"] == SKIP:
            return f"skipped the beat at {record['peak_s']:.3f} s: {REASONS[record['reason']]}"
        offset = f"R{(record['time_s'] - record['peak_s']) * 1000:+.1f} ms"
        if record["kind"] != PULSE:
            return f"it landed at {offset}"
        forecast = "" if record["spread_ms"] is None else f" by a forecast ({record['basis']})"
        return f"pulse {self._tally.pulses} at {record['time_s']:.3f} s, {offset}{forecast}"

    def _write(self, lines: list[str], running_line: str) -> None:
        text = "".join(f"{line}\n" for line in lines)
        if self._is_running_line:
            width = (os.get_terminal_size(self._descriptor).columns or 80) - 1
            # The cursor goes back to the start, so that any other line replaces this one.
            text = f"\r{' ' * width}\r{text}{running_line[:width]}\r"
        write_text(self._descriptor, text)
