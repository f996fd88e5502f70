"""A federate's link to the broker, in the words of the step protocol."""

import json
import re
import uuid
from collections.abc import Callable, Collection
from contextlib import suppress
from typing import Any

from ..errors import RunError
from .broker import QUIET, are_free, free_ports, helics
from .helics_config import PREFIX, Config
from .messages import Message

TICKS_PER_S = 1_000_000

# Given a message's key and the message, it returns one that is safe to use or raises a ValueError.
Check = Callable[[str, Message], Message]


class Link:
    """Every message carries its step and exchange, so that a stale one cannot pass for new."""

    def __init__(self, config: Config) -> None:
        self._name = name = config["name"]
        self._outside: Collection[str] = ()
        # HELICS logs to standard output, which belongs to --json.
        ours = {"core_name": f"{name}-{uuid.uuid4()}", "log_level": "no_print"}
        ours["core_init_string"] = f"--federates=1 {QUIET}"
        host = config["local_interface"]
        port = int(config.get("localport") or free_ports(1, host))
        if not are_free(host, range(port, port + 1)):
            raise RunError(f"'{name}' cannot listen on {host}:{port}; is the port in use?")
        config = ours | config | {"localport": str(port)}  # HELICS takes no number
        try:
            self._federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config))
        except helics.HelicsException as error:
            broker = config["broker_address"]
            raise RunError(
                f"'{name}' cannot join the broker at {broker}: {_words(error)}"
            ) from None
        federate = self._federate
        self._core = helics.helicsFederateGetCore(federate)
        self._outputs = {
            key.removeprefix(f"{PREFIX}{name}/"): helics.helicsFederateGetPublication(federate, key)
            for key in (each["key"] for each in config["publications"])
        }
        self._inputs = {
            key.removeprefix(PREFIX): helics.helicsFederateGetInputByTarget(federate, key)
            for key in (each["key"] for each in config["subscriptions"])
        }

    def distrust(self, outside: Collection[str], check: Check) -> None:
        """Only the messages of these federates are checked, which takes time."""
        self._outside, self._check = outside, check

    def join(self) -> None:
        """Returns when every federate has joined."""
        try:
            helics.helicsFederateEnterExecutingMode(self._federate)
        except helics.HelicsException as error:
            raise _ended(error) from None

    def wait_until(self, tick: int) -> None:
        try:
            granted_s = helics.helicsFederateRequestTime(self._federate, tick / TICKS_PER_S)
        except helics.HelicsException as error:
            raise _ended(error) from None
        if granted_s >= helics.HELICS_TIME_MAXTIME:
            raise RunError("the broker has ended the federation")
        if round(granted_s * TICKS_PER_S) != tick:
            raise RunError(f"HELICS granted {granted_s} s instead of {tick / TICKS_PER_S} s")

    def send(self, key: str, tag: tuple[int, int], message: Message) -> None:
        tagged = Message({"tag": tag, **message.fields}, message.columns)
        helics.helicsPublicationPublishBytes(self._outputs[key], tagged.encode())

    def has(self, key: str) -> bool:
        return bool(_bytes_of(self._inputs[key]))

    def read(self, key: str, tag: tuple[int, int]) -> Message:
        data, (sender, what) = _bytes_of(self._inputs[key]), key.split("/")
        is_foreign = sender in self._outside
        try:
            decode = Message.decode_foreign if is_foreign else Message.decode
            message = decode(data) if data else Message()
            if (found := message.fields.pop("tag", None)) != list(tag):
                held = f"the tag {found!s:.40} where {list(tag)} is due" if data else "nothing"
                raise RunError(
                    f"federate '{sender}' has left, or sent no {what} in time for step {tag[0]}: "
                    f"{PREFIX}{key} holds {held}"
                )
            return self._check(key, message) if is_foreign else message
        except ValueError as error:
            raise RunError(
                f"federate '{sender}' sent a bad message on {PREFIX}{key} in step {tag[0]}: {error}"
            ) from None

    def ask(self, target: str, query: str) -> Any:
        """Any thread may. It blocks for as long as the target is silent."""
        asked = helics.helicsCreateQuery(target, query)
        with suppress(helics.HelicsException):
            return helics.helicsQueryCoreExecute(asked, self._core)
        return None

    def interrupt(self) -> None:
        """From another thread, end a wait that a HELICS error would not. Here there is none."""

    def fail(self, cause: str) -> None:
        """End the whole federation. Any thread may."""
        with suppress(helics.HelicsException):
            helics.helicsCoreGlobalError(self._core, 1, cause.encode())

    def leave(self) -> None:
        with suppress(helics.HelicsException):
            helics.helicsFederateDisconnect(self._federate)


def _bytes_of(source: Any) -> bytes:
    """`helicsInputGetBytes` parses a C type for each new length, which takes 2 ms, and keeps it."""
    size, ffi = helics.helicsInputGetByteCount(source), helics.capi.ffi
    data, filled = ffi.new("char[]", size + 1), ffi.new("int *")
    helics.capi.lib.helicsInputGetBytes(source.handle, data, size + 1, filled, ffi.NULL)
    return ffi.unpack(data, filled[0])


def _ended(error: Exception) -> RunError:
    return RunError(f"the federation was ended: {_words(error)}")


def _words(error: Exception) -> str:
    return re.sub(r"^\[-?\d+\] ", "", str(error))
