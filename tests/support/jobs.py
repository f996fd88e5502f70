"""Work for batches, which other processes can import."""

import os
import signal
import time
import warnings
from itertools import count, islice
from pathlib import Path

import acdc_cosim as ac

from .processes import eventually


def losses_mw(network, scale):
    return ac.PowerFlow(network).solve(load_scale=scale).losses_mw


def logged(folder, job, item):
    """Leaves a file per start, and waits while the item has a file that holds it up."""
    (Path(folder) / f"began {item} {os.getpid()}").touch()
    while (Path(folder) / f"hold {item}").exists():
        time.sleep(0.01)
    return job(item)


def starts(folder, item="*"):
    """The pids of the processes that began an item."""
    return [int(path.name.split()[-1]) for path in Path(folder).glob(f"began {item} *")]


def whereabouts(_):
    time.sleep(0.01)
    return os.getpid(), os.environ.get("OPENBLAS_NUM_THREADS")


def staffed(workers):
    """Returns once two processes take all the work, with their pids."""
    fresh = count()  # so that no checkpoint has the answers

    def pids():
        found = {pid for pid, _ in workers.map(whereabouts, list(islice(fresh, 10)))}
        return len(found) == 2 and os.getpid() not in found and found

    return eventually(pids)


def troubled(item):
    match item:
        case "die":
            os.kill(os.getpid(), signal.SIGKILL)
        case "late":
            time.sleep(0.2)
            raise ac.NoSolutionError("the first to be listed")
        case "early":
            raise ac.InputError("the first to happen")
        case "warn":
            warnings.warn("mind this", ac.InputWarning, stacklevel=1)
        case Path() if not item.exists():
            item.touch()
            os._exit(3)
    return item


class Unloadable:
    def __init__(self):
        self.home = os.getpid()

    def __setstate__(self, state):
        if state["home"] != os.getpid():
            raise ImportError("no such module here")

    def __call__(self, item):
        time.sleep(0.02)
        return item
