"""A local worker's process: `python -m acdc_cosim.studies.batch.child SOCKET PARENT_PID`."""

import os
import pickle
import sys
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection

from .jobs import answer

JOB, ITEM = b"J", b"I"


def _end_with(parent: int) -> None:
    """Even in the middle of an item, and however the parent ended."""
    while os.getppid() == parent:
        time.sleep(0.2)
    os._exit(1)


def main(socket: int, parent: int) -> None:
    threading.Thread(target=_end_with, args=[parent], daemon=True).start()
    os.set_inheritable(socket, False)
    with Connection(socket) as link, suppress(EOFError, ConnectionError):
        while message := link.recv_bytes():
            if message.startswith(JOB):
                try:
                    job, problem = pickle.loads(message[1:]), ""
                except Exception as error:
                    problem = f"{type(error).__name__}: {error}"
                link.send_bytes(problem.encode())
            else:
                link.send_bytes(answer(job, message[1:]))


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
