"""The gRPC server, with health and reflection."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection, reflection_pb2

from ..errors import InputError
from ..formats.address import is_loopback, split_address
from . import limits
from .gate import Gate
from .runs import Runs
from .service import SimulationService
from .tokens import Tokens
from .v1 import control_pb2, control_pb2_grpc

SERVICE_NAME = control_pb2.DESCRIPTOR.services_by_name["SimulationService"].full_name
_SERVICES = [
    service
    for module in (control_pb2, health_pb2, reflection_pb2)
    for service in module.DESCRIPTOR.services_by_name.values()
]
_OPTIONS = [
    ("grpc.so_reuseport", 0),  # by default a second server would share the port without a word
    ("grpc.max_receive_message_length", limits.MESSAGE_BYTES),
    ("grpc.keepalive_permit_without_calls", 1),
    ("grpc.http2.min_ping_interval_without_data_ms", 5000),  # that clients may keep
]
_REFUSING_THREADS = 64
_STALLED_S = 60.0
_DRAIN_S = 2.0  # for calls in progress to be answered


class Server:
    """Takes its port when it is made, so that a bad address is refused before a run starts."""

    def __init__(
        self,
        runs: Runs,
        address: str,
        *,
        tls: grpc.ServerCredentials | None = None,
        tokens: Tokens | None = None,
        insecure: bool = False,
    ) -> None:
        host, port = split_address(address)
        if not (is_loopback(host) or (tls and tokens) or insecure):
            raise InputError(
                f"{host} is not a loopback address, so the server needs --tls-cert, --tls-key and "
                "--tokens; or pass --insecure if everyone who can reach it may control it"
            )
        gate = Gate(_SERVICES, tokens)
        # A thread for every place, so that no call waits for one. They start as they are needed.
        threads = sum(gate.places.values()) + _REFUSING_THREADS
        self._server = server = grpc.server(
            ThreadPoolExecutor(threads),
            interceptors=[gate],
            options=[*_OPTIONS, *limits.keepalive_options()],
            maximum_concurrent_rpcs=threads,
        )
        self._service = SimulationService(runs)
        control_pb2_grpc.add_SimulationServiceServicer_to_server(self._service, server)
        self._health = health.HealthServicer()
        self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        reflection.enable_server_reflection([service.full_name for service in _SERVICES], server)
        asked = f"{host}:{port}"
        try:
            port = server.add_secure_port(asked, tls) if tls else server.add_insecure_port(asked)
        except RuntimeError:
            raise InputError(f"cannot listen on {asked}; is the port in use?") from None
        self._address = f"{host}:{port}"

    def start(self) -> str:
        """Returns the address, with the port that was chosen if it was 0."""
        self._server.start()
        return self._address

    @property
    def is_streaming(self) -> bool:
        """Whether a client is still reading a stream."""
        sent = list(self._service.streams.values())
        return any(time.monotonic() - at < _STALLED_S for at in sent)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._health.enter_graceful_shutdown()
        self._server.stop(_DRAIN_S).wait()
