"""All use of HELICS: a broker on loopback, and a federate's link to it."""

import random
import socket
import uuid
from collections.abc import Iterable
from contextlib import ExitStack, suppress

# HELICS's Linux wheel brings its own C++ runtime, which breaks CasADi unless that loads first.
import casadi  # noqa: F401
import helics

from ..errors import RunError
from .messages import Message

TICKS_PER_S = 1_000_000
_HOST = "127.0.0.1"
# Below the ranges from which operating systems hand out ports for outgoing connections.
_PORTS = range(20000, 32000)
# The supervisor watches processes itself. HELICS's own watch takes a long pause for a fault.
_COMMON = f"--local_interface={_HOST} --loglevel=no_print --disable_timer"


class Broker:
    """`core_ports` has a free port for each federate's core."""

    def __init__(self, federates: int) -> None:
        for _ in range(3):  # another program may take a port between our check and our use of it
            self.port = _free_ports(2 + federates)
            self.core_ports = range(self.port + 2, self.port + 2 + federates)
            # With --globaltime the broker grants times. Left to agree among themselves, federates
            # that all depend on each other take three times as long for a step.
            options = f"--federates={federates} --port={self.port} --globaltime {_COMMON}"
            with suppress(helics.HelicsException):
                self._broker = helics.helicsCreateBroker("zmq", f"acdc-{uuid.uuid4()}", options)
                if helics.helicsBrokerIsConnected(self._broker):
                    return
        raise RunError("the HELICS broker could not start on loopback")

    def abort(self) -> None:
        """Make every waiting HELICS call return with an error."""
        with suppress(helics.HelicsException):
            helics.helicsBrokerGlobalError(self._broker, 1, b"the run was ended")

    def close(self) -> None:
        with suppress(helics.HelicsException):
            helics.helicsBrokerDisconnect(self._broker)


def _free_ports(count: int) -> int:
    for _ in range(200):
        first = random.SystemRandom().choice(_PORTS)
        with suppress(OSError), ExitStack() as stack:
            for port in range(first, first + count):
                stack.enter_context(socket.socket()).bind((_HOST, port))
            return first
    raise RunError(f"no {count} adjacent ports are free on {_HOST}")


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
            f"--federates=1 --broker_address={_HOST} --brokerport={broker_port} "
            f"--localport={own_port} {_COMMON}",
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
