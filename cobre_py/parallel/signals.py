"""Turning a scheduler's signals into a request to stop at the next safe point."""

import os
import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT, signal.SIGUSR1)


@contextmanager
def stop_requests(alone: bool) -> Iterator[Callable[[], bool]]:
    """Says whether a signal has come. A process that runs `alone` gives up at a second Ctrl-C."""
    received: list[float] = []

    def note(number: int, _: object) -> None:
        received.append(time.monotonic())
        if alone and number == signal.SIGINT and received[-1] > received[0] + 1:  # sooner, it is the same one relayed
            raise KeyboardInterrupt
        if alone and number == signal.SIGINT and os.isatty(2):
            os.write(2, b" Stopping at the next safe point; Ctrl-C again stops at once.\n\n")

    on_main_thread = threading.current_thread() is threading.main_thread()
    before = {number: signal.signal(number, note) for number in STOP_SIGNALS if on_main_thread}
    try:
        yield lambda: bool(received)
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)
