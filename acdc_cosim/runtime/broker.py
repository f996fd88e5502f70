"""A HELICS broker in this process. Other modules import HELICS from here."""

import random
import socket
import uuid
from contextlib import ExitStack, suppress

# HELICS's Linux wheel brings its own C++ runtime, which breaks CasADi unless that loads first.
import casadi  # noqa: F401
import helics as helics

from ..errors import RunError
from ..formats.address import LOOPBACK

# Below the ranges from which operating systems hand out ports for outgoing connections.
_PORTS = range(20000, 32000)
# The supervisor watches processes itself. HELICS's own watch takes a long pause for a fault.
QUIET = "--loglevel=no_print --disable_timer"


class Broker:
    """Port 0 takes a free one. `core_ports` has a free port for each federate's core."""

    def __init__(
        self,
        federates: int,
        host: str = LOOPBACK,
        port: int = 0,
        core_type: str = "zmq",
        options: str = "",
    ) -> None:
        # On a taken port HELICS gives up only after 5 s, and federates join the wrong broker.
        if port and not are_free(host, range(port, port + 2)):
            raise RunError(f"a HELICS broker cannot listen on {host}:{port} and the next port")
        for _ in range(3):  # another program may take a port between our check and our use of it
            first = free_ports(2 + federates, host)
            # Below its own, as it hands those above to cores that name no port.
            self.core_ports = range(first, first + federates)
            self.host, self.port = host, port or first + federates
            given = f"--federates={federates} --port={self.port} --local_interface={host}"
            with suppress(helics.HelicsException):
                self._broker = helics.helicsCreateBroker(
                    core_type, f"acdc-{uuid.uuid4()}", f"{given} {QUIET} {options}"
                )
                if helics.helicsBrokerIsConnected(self._broker):
                    return
        raise RunError(f"the HELICS broker could not start on {host}")

    @property
    def address(self) -> str:
        return f"{self.host}:{self.port}"

    def abort(self, cause: str = "the run was ended") -> None:
        """Make every waiting HELICS call return with an error."""
        with suppress(helics.HelicsException):
            helics.helicsBrokerGlobalError(self._broker, 1, cause.encode())

    def await_end(self, limit_s: float) -> None:
        """A broker ends by itself when its last federate has left."""
        with suppress(helics.HelicsException):
            helics.helicsBrokerWaitForDisconnect(self._broker, round(1000 * limit_s))

    def close(self) -> None:
        with suppress(helics.HelicsException):
            helics.helicsBrokerDisconnect(self._broker)


def free_ports(count: int, host: str = LOOPBACK) -> int:
    """The first of so many adjacent ones."""
    for _ in range(200):
        first = random.SystemRandom().choice(_PORTS)
        if are_free(host, range(first, first + count)):
            return first
    raise RunError(f"no {count} adjacent ports are free on {host}")


def are_free(host: str, ports: range) -> bool:
    with suppress(OSError, OverflowError), ExitStack() as stack:
        for port in ports:
            probe = stack.enter_context(socket.socket())
            # A connection of the last run may still linger there.
            probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
            probe.bind((host, port))
        return True
    return False
