"""A federate's process: `python -m acdc_cosim.runtime.worker NAME CONNECTION [DIRECT ...]`."""

import json
import os
import sys
import threading
import time
import traceback
from typing import NoReturn

from ..errors import RunError
from ..solvers.effort import EFFORT
from .silence import HEARTBEAT_S

HEARTBEAT, PROGRESS = b"\0", b"\1"
TOLD_WHY = 3  # the exit code when the fault is another's, and the last line of output names it


def _beat() -> None:
    """Show the supervisor that we live. The pipe breaks when it does not, and so we end too."""
    done = 0
    try:
        while True:
            before, done = done, EFFORT.evaluations
            os.write(sys.stdout.fileno(), HEARTBEAT + PROGRESS * (done > before))
            time.sleep(HEARTBEAT_S)
    except OSError:
        os._exit(1)


def start_heartbeat() -> None:
    threading.Thread(target=_beat, daemon=True).start()


def main(name: str, connection: str, *direct: str) -> NoReturn:
    start_heartbeat()
    try:
        # After the heartbeat has started, as these take a while.
        from .protocol import FederateSide

        FederateSide(name, json.loads(connection), direct).run()
    except RunError as error:
        print("\n" + " ".join(str(error).splitlines()), file=sys.stderr, flush=True)
        os._exit(TOLD_WHY)
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        # A normal exit would take leave of the federation, and the others would go on without us.
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
