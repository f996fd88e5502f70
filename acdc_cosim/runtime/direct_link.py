"""The step protocol's messages as HELICS commands, which need no sub-ticks.

Each sub-tick makes the broker ask every federate for its time, which takes longer than most of them
compute. A command goes straight to its reader, who waits for just that one. Nothing tells a waiting
reader that the sender has gone, so this is only for federates whose processes the supervisor owns.
"""

from base64 import b64decode, b64encode
from collections.abc import Sequence
from contextlib import suppress

from ..errors import RunError
from .broker import helics
from .helics_config import Config, readers
from .helics_link import Link
from .messages import Message

_INTERRUPT = "acdc/interrupt"


class DirectLink(Link):
    """A command is the key, the tag and the message in base64, with spaces between."""

    def __init__(self, config: Config, members: Sequence[str]) -> None:
        super().__init__(config)
        self._readers = {key: readers(f"{self._name}/{key}", members) for key in self._outputs}
        self._newest: dict[str, list[str]] = {}

    def wait_until(self, tick: int) -> None:
        """`read` does the waiting."""

    def send(self, key: str, tag: tuple[int, int], message: Message) -> None:
        command = f"{self._name}/{key} {_text(tag)} {b64encode(message.encode()).decode()}"
        for reader in self._readers[key]:
            helics.helicsFederateSendCommand(self._federate, reader, command)

    def read(self, key: str, tag: tuple[int, int]) -> Message:
        while self._newest.get(key, [""])[0] != _text(tag):
            came, *rest = helics.helicsFederateWaitCommand(self._federate).split(" ")
            if came == _INTERRUPT:
                raise RunError("the run was ended")
            self._newest[came] = rest
        return Message.decode(b64decode(self._newest[key][1]))

    def interrupt(self) -> None:
        with suppress(helics.HelicsException):
            helics.helicsFederateSendCommand(self._federate, self._name, _INTERRUPT)


def _text(tag: tuple[int, int]) -> str:
    return f"{tag[0]},{tag[1]}"
