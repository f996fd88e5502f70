"""Everything that the package raises on purpose, and help with wording it."""

import re
from collections.abc import Iterable
from difflib import get_close_matches

# What a terminal would obey rather than show, turns of the direction of writing, and the stray
# bytes of a file's name.
_CONTROLS = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


class Error(Exception):
    """Root of the errors whose message is meant for the user."""

    def __str__(self) -> str:
        return printable(super().__str__())


class InputError(Error):
    """A file, argument, signal name or value is wrong."""


class NoSolutionError(Error):
    """A solver found no answer."""


class RunError(Error):
    """A run broke down, or its server cannot be reached."""


class CommandError(Error):
    """A well-formed command that the run cannot take in its present state."""


class InputWarning(UserWarning):
    """A file was read with another meaning than what is written in it."""

    def __str__(self) -> str:
        return printable(super().__str__())


def printable(text: str) -> str:
    """With control characters spelt out, since messages quote users' files."""
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], text)


def unknown(what: str, name: str, known: Iterable[str]) -> str:
    """Say that `name` is wrong, and which right name is nearest."""
    return f"unknown {what} '{name}'{suggestion(name, known)}"


def suggestion(name: str, known: Iterable[str]) -> str:
    """The end of a message about a wrong name; empty if there are no right ones."""
    by_lower = {option.lower(): option for option in known}
    if not by_lower:
        return ""
    longer = [option for option in by_lower if name and option.startswith(name.lower())]
    near = get_close_matches(name.lower(), longer or by_lower, n=1, cutoff=0 if longer else 0.5)
    if near:
        return f"; did you mean '{by_lower[near[0]]}'?"
    return f"; expected one of {listing(by_lower.values(), most=24)}"


def listing(items: Iterable[object], most: int = 6, separator: str = ", ") -> str:
    """Join items, and count those beyond `most`."""
    texts = [str(item) for item in items]
    more = f" and {len(texts) - most} more" if len(texts) > most else ""
    return separator.join(texts[:most]) + more
