"""Ctrl-C and SIGTERM unwind a command, so that its unfinished files are removed."""

import contextlib
import signal
import sys
import threading
from collections.abc import Iterator
from typing import NoReturn

from gpumvq import cancellation


class _ReceivedSignal:
    def __init__(self) -> None:
        self.unwinding: BaseException | None = None

    def is_set(self) -> bool:
        return self.unwinding is not None

    def unwind(self, number: int, _frame: object) -> NoReturn:
        is_ctrl_c = number == signal.SIGINT
        self.unwinding = KeyboardInterrupt() if is_ctrl_c else SystemExit(128 + number)
        raise self.unwinding

    def report_dropped(self, dropped: "sys.UnraisableHookArgs") -> None:
        if dropped.exc_value is not self.unwinding:
            sys.__unraisablehook__(dropped)


@contextlib.contextmanager
def cancelling_on_signals() -> Iterator[None]:
    """Cancels the block's work on a signal. An exception alone is lost in a fork or an import."""
    received = _ReceivedSignal()
    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGTERM, received.unwind)
        if signal.getsignal(signal.SIGINT) != signal.SIG_IGN:  # as for a job in the background
            signal.signal(signal.SIGINT, received.unwind)
    usual_hook = sys.unraisablehook
    sys.unraisablehook = received.report_dropped
    try:
        with cancellation.cancelled_by(received):
            yield
    except Exception:
        if received.unwinding:
            raise received.unwinding from None
        raise
    finally:
        sys.unraisablehook = usual_hook
