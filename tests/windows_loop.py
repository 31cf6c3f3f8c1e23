"""An event loop that lacks what Windows' default one lacks."""

import asyncio


class WindowsLoop(asyncio.SelectorEventLoop):
    def add_reader(self, *_):
        raise NotImplementedError

    add_writer = remove_reader = remove_writer = add_signal_handler = add_reader
    # Windows has its own. This one would need `add_writer` halfway through a file.
    sendfile = add_reader


def run_on_windows_loop(coroutine):
    with asyncio.Runner(loop_factory=WindowsLoop) as runner:
        return runner.run(coroutine)
