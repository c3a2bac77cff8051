"""Hold back Ctrl-C and SIGTERM while a step that must not be cut in half finishes."""

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Deliver SIGINT and SIGTERM when the block ends. Every wait inside it needs a deadline of its own."""
    if threading.current_thread() is not threading.main_thread():
        yield  # Python runs signal handlers in the main thread only
        return
    held: dict[int, None] = {}

    def hold(number: int, _frame: FrameType | None) -> None:
        held[number] = None

    # A handler that was installed from outside Python reads as None and could not be put back.
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
    previous = [signal.signal(number, hold) for number in numbers]
    try:
        yield
    finally:
        for number, handler in zip(numbers, previous, strict=True):
            signal.signal(number, handler)
        for received in held:
            signal.raise_signal(received)
