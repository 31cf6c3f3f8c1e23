"""Read a device on a thread of its own, so that a worker that is away costs it no samples."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from replay.source import Chunk, LiveSource

LONGEST_BACKLOG_S = 360
_MOST_VALUES = 2**24
_TURN_S = 0.2
_CHUNKS_SENT_SINGLY = 1000
_CHUNKS_JOINED = 50

log = logging.getLogger(__name__)


class Backlog:
    """Gives the source's chunks. When it is full it drops the oldest, unless the source can wait.

    `keep` is given every chunk as it comes, on the reading thread.
    """

    def __init__(self, source: LiveSource, keep: Callable[[Chunk], None] | None = None) -> None:
        self._source, self._keep = source, keep
        self._chunks: deque[Chunk] = deque()
        self._room = min(round(LONGEST_BACKLOG_S * source.fs), _MOST_VALUES // len(source.leads))
        self._news = threading.Condition()
        self._ending: Exception | None = None
        self._has_dropped = False
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()

    def __iter__(self) -> Iterator[Chunk]:
        while True:
            with self._news:
                while not (self._chunks or self._ending):
                    self._news.wait(_TURN_S)  # Windows lets no Ctrl-C into a wait.
                if not self._chunks:
                    break
                chunk = self._take()
                self._news.notify()
            yield chunk
        if self._ending and not isinstance(self._ending, EOFError):
            raise self._ending

    def close(self) -> None:
        """Close the source, and wait until `keep` has had the last of it."""
        self._end(EOFError())
        self._source.close()
        self._reader.join(5 * _TURN_S)

    def _take(self) -> Chunk:
        """A long backlog goes in fewer messages, so that fresh beats come sooner."""
        run = [self._chunks.popleft()]
        while len(self._chunks) > _CHUNKS_SENT_SINGLY and len(run) < _CHUNKS_JOINED:
            if self._chunks[0].first != run[-1].first + len(run[-1].samples):
                break
            run.append(self._chunks.popleft())
        samples = np.concatenate([each.samples for each in run]) if run[1:] else run[0].samples
        self._room += len(samples)
        return Chunk(samples, run[0].first, run[-1].t_ns)

    def _read(self) -> None:
        try:
            for chunk in self._source.chunks:
                self._put(chunk)
                if self._keep:
                    self._keep(chunk)
            self._end(EOFError())
        except Exception as error:  # It is raised again where the chunks are taken.
            self._end(error)

    def _put(self, chunk: Chunk) -> None:
        with self._news:
            while self._room < 0 and not self._ending:
                if self._source.can_wait:
                    self._news.wait()
                    continue
                if not self._has_dropped:
                    self._has_dropped = True
                    log.warning("no worker has taken samples for long; dropping the oldest")
                self._room += len(self._chunks.popleft().samples)
            self._chunks.append(chunk)
            self._room -= len(chunk.samples)
            self._news.notify()

    def _end(self, ending: Exception) -> None:
        with self._news:
            self._ending = self._ending or ending
            self._news.notify_all()
