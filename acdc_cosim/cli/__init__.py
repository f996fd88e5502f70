"""The command line. Each command imports what it needs when it runs, so `--help` is quick."""

import os
import sys
import warnings
from collections.abc import Sequence

from ..errors import Error, InputError, InputWarning, NoSolutionError
from ..runtime.environment import ONE_THREAD
from .arguments import parser

DONE, FAILED, BAD_INPUT = 0, 1, 2


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parser().parse_args(argv)
    os.environ.update(ONE_THREAD)
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")  # we say what went wrong ourselves
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {message}", file=sys.stderr)
    warnings.simplefilter("always", InputWarning)
    try:
        succeeded = arguments.command(arguments)
        sys.stdout.flush()
        return DONE if succeeded else FAILED
    except Error as error:
        return _fail(error, getattr(arguments, "json", False))
    except KeyboardInterrupt:
        return _fail(Error("interrupted"), getattr(arguments, "json", False))
    except BrokenPipeError:  # as in `acdc-cosim export RUN | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return DONE


def _fail(error: Error, as_json: bool) -> int:
    print(f"error: {error}", file=sys.stderr)
    if as_json:
        import json

        statuses = {InputError: "bad_input", NoSolutionError: "no_solution", Error: "failed"}
        status = next(name for kind, name in statuses.items() if isinstance(error, kind))
        print(json.dumps({"status": status, "error": str(error)}))
    return BAD_INPUT if isinstance(error, InputError) else FAILED
