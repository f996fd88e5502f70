"""A federate's process: `python -m acdc_cosim.runtime.worker NAME MEMBERS BROKER_PORT PORT`."""

import os
import sys
import threading
import time
import traceback

HEARTBEAT = b"\0"
_HEARTBEAT_S = 0.25


def _beat() -> None:
    """Show the supervisor that we live. The pipe breaks when it does not, and so we end too."""
    try:
        while True:
            os.write(sys.stdout.fileno(), HEARTBEAT)
            time.sleep(_HEARTBEAT_S)
    except OSError:
        os._exit(1)


def main(name: str, members: str, broker_port: str, port: str) -> None:
    threading.Thread(target=_beat, daemon=True).start()
    try:
        # After the heartbeat has started, as these take a while.
        from .federate import federate_class
        from .protocol import FederateSide

        logic_class = federate_class(name)
        FederateSide(name, members.split(","), int(broker_port), int(port)).run(logic_class)
    except BaseException:
        traceback.print_exc()
        sys.stderr.flush()
        # A normal exit would take leave of the federation, and the others would go on without us.
        os._exit(1)
    os._exit(0)


if __name__ == "__main__":
    main(*sys.argv[1:])
