"""Ending in order on Ctrl-C."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager

POLL_S = 0.1


@contextmanager
def interruptions() -> Iterator[list[str]]:
    """Note Ctrl-C and its kin instead of dying, so that runs are closed in order."""
    received: list[str] = []
    names = [name for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]
    previous = {}
    for name in names:
        number = getattr(signal, name)
        if name != "SIGHUP" or signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            note = f"interrupted by {'Ctrl-C' if name == 'SIGINT' else name}"
            previous[number] = signal.signal(number, lambda *_, note=note: received.append(note))
    try:
        yield received
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)
