"""The gRPC server, with health and reflection."""

import time
from concurrent.futures import ThreadPoolExecutor
from typing import Self

import grpc
from grpc_health.v1 import health, health_pb2, health_pb2_grpc
from grpc_reflection.v1alpha import reflection

from ..errors import InputError
from ..formats.address import listening_address
from .runs import Runs
from .service import MAX_STREAMS, SimulationService
from .v1 import control_pb2, control_pb2_grpc

SERVICE_NAME = control_pb2.DESCRIPTOR.services_by_name["SimulationService"].full_name
_COMMAND_THREADS = 100
_STALLED_S = 60.0
_DRAIN_S = 2.0  # for calls in progress to be answered


class Server:
    """Takes its port when it is made, so that a bad address is refused before a run starts."""

    def __init__(self, runs: Runs, address: str, *, insecure: bool = False) -> None:
        host, port = listening_address(address, insecure=insecure)
        threads = ThreadPoolExecutor(MAX_STREAMS + _COMMAND_THREADS)
        # By default a second server would share the port without a word.
        self._server = server = grpc.server(threads, options=[("grpc.so_reuseport", 0)])
        self._service = SimulationService(runs)
        control_pb2_grpc.add_SimulationServiceServicer_to_server(self._service, server)
        self._health = health.HealthServicer()
        self._health.set(SERVICE_NAME, health_pb2.HealthCheckResponse.SERVING)
        health_pb2_grpc.add_HealthServicer_to_server(self._health, server)
        names = [SERVICE_NAME, health.SERVICE_NAME, reflection.SERVICE_NAME]
        reflection.enable_server_reflection(names, server)
        try:
            self._address = f"{host}:{server.add_insecure_port(f'{host}:{port}')}"
        except RuntimeError:
            raise InputError(f"cannot listen on {host}:{port}; is the port in use?") from None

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
