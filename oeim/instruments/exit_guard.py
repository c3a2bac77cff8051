"""Run a shutdown however the process ends, short of being killed outright."""

import atexit
import logging
import os
import signal
import threading
from collections.abc import Callable
from types import FrameType

_shutdowns: dict[Callable[[], None], int] = {}  # each with the process that owns it


def _terminate(number: int, _frame: FrameType | None) -> None:
    """Unwind as Ctrl-C does, so that `with` blocks and exit hooks run."""
    raise SystemExit(128 + number)


def _as_sigterm(_number: int, _frame: FrameType | None) -> None:
    """A closed terminal or Ctrl-Break becomes SIGTERM, which a shutdown under way holds back."""
    signal.raise_signal(signal.SIGTERM)


_HANDLERS = {
    getattr(signal, name): handler
    for name, handler in (("SIGTERM", _terminate), ("SIGHUP", _as_sigterm), ("SIGBREAK", _as_sigterm))
    if hasattr(signal, name)
}


def guard(shutdown: Callable[[], None]) -> None:
    """Call `shutdown` when the interpreter exits, and make the signals that would kill it exit instead.

    A signal that the program handles or ignores is left alone. Only the main thread can install handlers.
    """
    _shutdowns[shutdown] = os.getpid()
    # Exit hooks run last in, first out: registering again puts this ahead of pyvisa's, which closes the links.
    atexit.unregister(_run_all)
    atexit.register(_run_all)
    if threading.current_thread() is threading.main_thread():
        for number, handler in _HANDLERS.items():
            if signal.getsignal(number) == signal.SIG_DFL:
                signal.signal(number, handler)


def release(shutdown: Callable[[], None]) -> None:
    _shutdowns.pop(shutdown, None)
    if not _shutdowns and threading.current_thread() is threading.main_thread():
        for number, handler in _HANDLERS.items():
            if signal.getsignal(number) is handler:
                signal.signal(number, signal.SIG_DFL)


def _run_all() -> None:
    for shutdown, owner in reversed(list(_shutdowns.items())):
        if owner == os.getpid():  # a forked child does not own the bench
            try:
                shutdown()
            except Exception as error:
                logging.getLogger("oeim").error("%s", error)
            except (KeyboardInterrupt, SystemExit):  # a signal that was held back; the process is leaving anyway
                pass
