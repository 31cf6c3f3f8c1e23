"""Wait for a ZeroMQ socket in any asyncio event loop."""

import asyncio
import contextlib
import select
from concurrent.futures import ThreadPoolExecutor


class Waiter:
    """Windows' default loop has no `add_reader`. There, a thread does the waiting."""

    def __init__(self, descriptor: int) -> None:
        self._descriptor = descriptor
        self._thread = ThreadPoolExecutor(1)
        self._watching: asyncio.AbstractEventLoop | None = None

    async def wait(self, timeout_s: float) -> None:
        """Return when the socket may have news, or after `timeout_s`."""
        loop, news = asyncio.get_running_loop(), asyncio.Event()
        try:
            loop.add_reader(self._descriptor, news.set)
        except NotImplementedError:
            await loop.run_in_executor(self._thread, self._select, timeout_s)
            return
        self._watching, timer = loop, loop.call_later(timeout_s, news.set)
        try:
            await news.wait()
        finally:
            timer.cancel()
            self.stop_watching()

    def stop_watching(self) -> None:
        """Call it before the socket closes, since its descriptor may then become another's."""
        loop, self._watching = self._watching, None
        if loop and not loop.is_closed():
            loop.remove_reader(self._descriptor)

    def _select(self, timeout_s: float) -> None:
        with contextlib.suppress(OSError):  # The socket was closed meanwhile.
            select.select([self._descriptor], [], [], timeout_s)
