"""What every call passes: its token is checked, it takes a place, and errors become codes."""

import sys
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any
from uuid import uuid4

import grpc
from google.protobuf.descriptor import ServiceDescriptor
from grpc import ServicerContext as Context

from ..errors import Error, InputError
from . import limits
from .tokens import OPERATOR, Tokens
from .wire import HEALTH_CHECK, SERVER_ID, STATUS_CODES, LimitError, RoleError, TokenError

if TYPE_CHECKING:
    Handler = grpc.RpcMethodHandler[Any, Any]

# All that an observer may call. Any other RPC is for operators.
_READING = {
    *("GetStatus", "ListRuns", "ListSignals", "ReadSignals", "StreamSignals", "FetchRunFile"),
    *("Check", "Watch", "ServerReflectionInfo"),
}
_RECHECK_S = 1.0  # how soon a stream notices that its token was taken away
_DETAILS_BYTES = 2000  # clients drop an answer with much more


class Gate(grpc.ServerInterceptor):
    """Without `tokens`, everyone is an operator."""

    def __init__(self, services: Iterable[ServiceDescriptor], tokens: Tokens | None) -> None:
        names = [method.name for service in services for method in service.methods]
        self.places = {name: limits.PLACES.get(name, limits.OTHER_PLACES) for name in names}
        self._free = {name: threading.Semaphore(count) for name, count in self.places.items()}
        self._tokens, self._server_id = tokens, uuid4().hex

    def intercept_service(
        self,
        continuation: Callable[[grpc.HandlerCallDetails], "Handler | None"],
        handler_call_details: grpc.HandlerCallDetails,
    ) -> "Handler | None":
        """Every call is served as if its requests were a stream, which is the same on the wire.

        Otherwise gRPC would read the request first, and anyone could hold a thread by sending none.
        """
        if not (handler := continuation(handler_call_details)):
            return None
        path = handler_call_details.method
        name = path.rpartition("/")[2]
        kinds = handler.unary_unary, handler.unary_stream, handler.stream_unary
        behaviour: Any = next(filter(None, kinds), handler.stream_stream)

        def call(requests: Iterator[Any], context: Context) -> Any:
            return behaviour(requests if handler.request_streaming else _only(requests), context)

        def answer(requests: Iterator[Any], context: Context) -> Any:
            with _status_codes(name, context), self._admitted(name, context):
                if path == HEALTH_CHECK:
                    context.set_trailing_metadata(((SERVER_ID, self._server_id),))
                return call(requests, context)

        def stream(requests: Iterator[Any], context: Context) -> Iterator[Any]:
            with _status_codes(name, context), self._admitted(name, context):
                checked_at = time.monotonic()
                for response in call(requests, context):
                    if time.monotonic() - checked_at > _RECHECK_S:
                        self._require_role(name, context)
                        checked_at = time.monotonic()
                    yield response

        codecs = handler.request_deserializer, handler.response_serializer
        if handler.response_streaming:
            return grpc.stream_stream_rpc_method_handler(stream, *codecs)
        return grpc.stream_unary_rpc_method_handler(answer, *codecs)

    @contextmanager
    def _admitted(self, name: str, context: Context) -> Iterator[None]:
        self._require_role(name, context)
        if not self._free[name].acquire(blocking=False):
            raise LimitError(f"{self.places[name]} calls of {name} are in progress already")
        try:
            yield
        finally:
            self._free[name].release()

    def _require_role(self, name: str, context: Context) -> None:
        if not self._tokens:
            return
        given = next((v for key, v in context.invocation_metadata() if key == "authorization"), "")
        scheme, _, token = str(given).partition(" ")
        if scheme.lower() != "bearer":
            raise TokenError("this server needs a token")
        if not (role := self._tokens.role_of(token)):
            raise TokenError("this server does not know the token")
        if role != OPERATOR and name not in _READING:
            raise RoleError(f"{name} needs an operator's token, and this is an observer's")


def _only(requests: Iterator[Any]) -> Any:
    if (request := next(requests, None)) is None:
        raise InputError("the call has no request")
    return request


@contextmanager
def _status_codes(name: str, context: Context) -> Iterator[None]:
    try:
        yield
    except Error as error:
        code = next(code for kind, code in STATUS_CODES if isinstance(error, kind))
        details = str(error).encode(errors="replace")[:_DETAILS_BYTES]
        context.abort(code, details.decode(errors="ignore"))
    except grpc.RpcError:  # the client has gone
        raise
    except Exception as error:  # whose text was not written for clients
        print(f"internal error in {name}: {error!r}", file=sys.stderr, flush=True)
        context.abort(grpc.StatusCode.INTERNAL, "an internal error, which the server has logged")
