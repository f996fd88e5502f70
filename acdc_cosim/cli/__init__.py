"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import json
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from ..errors import Error, InputError, InputWarning, NoSolutionError
from ..runtime.environment import ONE_THREAD
from .arguments import parser

DONE, FAILED, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    try:
        arguments = parser().parse_args(argv)
    except InputError as error:
        return _fail(error, "--json" in (sys.argv if argv is None else argv))
    as_json = getattr(arguments, "json", False)

    def interrupt(*_: object) -> None:
        # Not by KeyboardInterrupt, which gets lost when it strikes inside one of Ipopt's callbacks.
        with suppress(OSError, RuntimeError):
            _fail(Error("interrupted"), as_json)
            sys.stdout.flush()
        os._exit(FAILED)

    signal.signal(signal.SIGINT, interrupt)
    os.environ.update(ONE_THREAD)
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # we say what went wrong ourselves
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    warnings.simplefilter("always", InputWarning)
    try:
        succeeded = arguments.command(arguments)
        sys.stdout.flush()
        return DONE if succeeded else FAILED
    except Error as error:
        return _fail(error, as_json)
    except BrokenPipeError:  # as in `acdc-cosim export RUN | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE
    except OSError as error:  # such as a full disk under standard output
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        place = f"{error.filename}: " if error.filename else ""
        return _fail(Error(f"{place}{error.strerror or error}"), as_json=False)


def _fail(error: Error, as_json: bool) -> int:
    print(f"error: {error}", file=sys.stderr)
    if as_json:
        statuses = {InputError: "bad_input", NoSolutionError: "no_solution", Error: "failed"}
        status = next(name for kind, name in statuses.items() if isinstance(error, kind))
        print(json.dumps({"status": status, "error": str(error)}))
    return BAD_INPUT if isinstance(error, InputError) else FAILED
