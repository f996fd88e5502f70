"""A client's connection: its credentials, and what it does when the line drops."""

import os
import re
import time
from collections.abc import Callable
from typing import Any, TypeVar
from uuid import uuid4

import grpc

from ..errors import InputError, RunError
from ..formats.address import is_loopback, split_address
from ..runtime.environment import TOKEN_VARIABLE
from . import limits
from .v1.control_pb2_grpc import SimulationServiceStub
from .wire import HEALTH_CHECK, SERVER_ID, own_errors

T = TypeVar("T")

_OPTIONS = [
    ("grpc.max_receive_message_length", -1),  # every signal of a large grid is over the default
    ("grpc.initial_reconnect_backoff_ms", 100),
    ("grpc.max_reconnect_backoff_ms", 500),
    ("grpc.use_local_subchannel_pool", 1),  # or it would inherit another client's wait
]
_RETRIES = 5
_POLL_S = 0.02
_CLOSED_PORT_S = 2.0  # for a tunnel to come back; a server that has ended will not
_UNANSWERED = grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED


class Connection:
    def __init__(
        self,
        address: str,
        token: str | None,
        tls: grpc.ChannelCredentials | None,
        timeout_s: float | None,
        connect_timeout_s: float,
    ) -> None:
        host, port = split_address(address)
        self.address, self.timeout_s = f"{host}:{port}", timeout_s
        self._has_tls, self._connect_timeout_s = bool(tls), connect_timeout_s
        self.metadata = _authorization(token)
        if self.metadata and not (tls or is_loopback(host)):
            raise InputError(
                f"{host} is not a loopback address, so a token goes there only over TLS; "
                f"give --tls-ca, or no token and no {TOKEN_VARIABLE}"
            )
        # Through a proxy, a token for loopback would leave the host in clear.
        proxy = "grpc.enable_http_proxy", int(not is_loopback(host))
        options = [*_OPTIONS, *limits.keepalive_options(), proxy]
        self._channel = (
            grpc.secure_channel(self.address, tls, options)
            if tls
            else grpc.insecure_channel(self.address, options)
        )
        self.stub = SimulationServiceStub(self._channel)
        try:
            self._server_id = self._reach(connect_timeout_s)
        except grpc.RpcError as error:
            self.close()
            raise RunError(self._why_unreached(error.details() or "")) from None

    def close(self) -> None:
        self._channel.close()

    def call(self, rpc: Callable[..., T], request: Any) -> T:
        changes = hasattr(request, "request_id")
        if changes:
            request.request_id = new_request_id()
        return self.retrying(lambda: self.send(rpc, request), changes=changes)

    def send(self, rpc: Callable[..., T], request: object) -> T:
        return rpc(request, timeout=self.timeout_s, metadata=self.metadata)

    def retrying(self, attempt: Callable[[], T], *, changes: bool = False) -> T:
        """An attempt that `changes` something must carry the same request id each time."""
        with own_errors(self.address):
            for _ in range(_RETRIES):
                try:
                    return attempt()
                except grpc.RpcError as error:
                    self.recover(error, changes=changes)
            return attempt()

    def recover(self, error: grpc.RpcError, *, changes: bool = False) -> None:
        """Returns if the error was a lost connection, and that is back."""
        if error.code() != grpc.StatusCode.UNAVAILABLE:
            raise error
        known = self._server_id
        try:
            self._server_id = self._reach(min(_CLOSED_PORT_S, self._connect_timeout_s))
        except grpc.RpcError:
            raise error from None
        if changes and self._server_id != known:
            raise RunError(
                f"the server at {self.address} was restarted, "
                "and does not know whether the command took effect"
            )

    def _reach(self, closed_port_s: float) -> object:
        """The server's id, once it answers."""
        check: Any = self._channel.unary_unary(HEALTH_CHECK)
        began = time.monotonic()
        while True:
            left_s = max(began + self._connect_timeout_s - time.monotonic(), 1.0)
            try:
                _, call = check.with_call(b"", timeout=left_s, metadata=self.metadata)
                return dict(call.trailing_metadata()).get(SERVER_ID)
            except grpc.RpcError as error:
                if error.code() not in _UNANSWERED:  # the call that follows will say what is wrong
                    return None
                details = error.details() or ""
                patience_s = closed_port_s if "refused" in details else self._connect_timeout_s
                if time.monotonic() - began > patience_s or _certificate_fault(details):
                    raise
            time.sleep(_POLL_S)

    def _why_unreached(self, details: str) -> str:
        if fault := _certificate_fault(details):
            return f"{self.address}: {fault}"
        if re.search("refused|deadline|resol", details, re.IGNORECASE):
            hint = "start one with 'acdc-cosim serve' or 'acdc-cosim run --listen'"
        elif self._has_tls:
            hint = "it hangs up, as it would if it had no TLS or wanted another client certificate"
        else:
            hint = "it hangs up, as it would if it wanted TLS (--tls-ca)"
        return f"no server answers at {self.address}; {hint}"


def new_request_id() -> str:
    return uuid4().hex


def _authorization(token: str | None) -> tuple[tuple[str, str], ...]:
    token = (os.environ.get(TOKEN_VARIABLE, "") if token is None else token).strip()
    if not re.fullmatch("[!-~]{0,256}", token):  # gRPC would quote it in its complaint
        raise InputError("this is no token: one is a single word, as 'acdc-cosim token' prints it")
    return (("authorization", f"Bearer {token}"),) if token else ()


def _certificate_fault(details: str) -> str | None:
    """Those that waiting will not mend."""
    if "CERTIFICATE_VERIFY_FAILED" in details:
        return "its certificate has expired, or was not signed by the one in --tls-ca"
    if re.search("not in peer certificate|hostname verification", details, re.IGNORECASE):
        return "its certificate is for another name or address"
    return None
