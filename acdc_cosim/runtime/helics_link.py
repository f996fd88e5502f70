"""A federate's link to the broker, in the words of the step protocol."""

import uuid
from collections.abc import Iterable
from contextlib import suppress

from ..errors import RunError
from ..formats.address import LOOPBACK
from .broker import QUIET, helics
from .messages import Message

TICKS_PER_S = 1_000_000


class Link:
    """Every message carries its step and exchange, so that a stale one cannot pass for new."""

    def __init__(
        self, name: str, broker_port: int, own_port: int, sends: Iterable[str], reads: Iterable[str]
    ) -> None:
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, "zmq")
        helics.helicsFederateInfoSetCoreName(info, f"{name}-{uuid.uuid4()}")
        helics.helicsFederateInfoSetCoreInitString(
            info,
            f"--federates=1 --broker_address={LOOPBACK} --brokerport={broker_port} "
            f"--localport={own_port} --local_interface={LOOPBACK} {QUIET}",
        )
        # No period: HELICS would round to it, and after 48 days a double's last bit costs a tick.
        helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        # HELICS logs to standard output, which belongs to --json.
        quiet = helics.HELICS_PROPERTY_INT_LOG_LEVEL, helics.HELICS_LOG_LEVEL_NO_PRINT
        helics.helicsFederateInfoSetIntegerProperty(info, *quiet)
        self._federate = federate = helics.helicsCreateValueFederate(name, info)
        self._outputs = {
            key: helics.helicsFederateRegisterGlobalPublication(
                federate, f"acdc/{name}/{key}", helics.HELICS_DATA_TYPE_RAW
            )
            for key in sends
        }
        self._inputs = {
            key: helics.helicsFederateRegisterSubscription(federate, f"acdc/{key}") for key in reads
        }

    def join(self) -> None:
        """Returns when every federate has joined."""
        helics.helicsFederateEnterExecutingMode(self._federate)

    def wait_until(self, tick: int) -> None:
        granted_s = helics.helicsFederateRequestTime(self._federate, tick / TICKS_PER_S)
        if round(granted_s * TICKS_PER_S) != tick:
            raise RunError(f"HELICS granted {granted_s} s instead of {tick / TICKS_PER_S} s")

    def send(self, key: str, tag: tuple[int, int], message: Message) -> None:
        tagged = Message({"tag": tag, **message.fields}, message.columns)
        helics.helicsPublicationPublishBytes(self._outputs[key], tagged.encode())

    def read(self, key: str, tag: tuple[int, int]) -> Message:
        data = helics.helicsInputGetBytes(self._inputs[key])
        message = Message.decode(data) if data else Message()
        if (found := message.fields.pop("tag", None)) != list(tag):
            raise RunError(f"{key} holds step and exchange {found} where {list(tag)} is due")
        return message

    def leave(self) -> None:
        with suppress(helics.HelicsException):
            helics.helicsFederateDisconnect(self._federate)
