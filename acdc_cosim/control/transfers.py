"""The client's end of what comes or goes in pieces: uploads, run files and streams of steps."""

from collections.abc import Iterator, Sequence
from itertools import chain
from pathlib import Path

import grpc

from ..errors import InputError, RunError
from ..formats.placing import placed
from . import limits
from .connection import Connection, new_request_id
from .v1 import control_pb2 as pb
from .wire import LimitError, Sample, own_errors, read_sample


def upload(connection: Connection, path: Path, name: str, *, overwrite: bool) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(limits.UPLOAD_BYTES + 1)  # once, so that a retry sends the same
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > limits.UPLOAD_BYTES:
        raise LimitError(f"{path}: an upload has up to {limits.UPLOAD_BYTES // limits.MIB} MiB")
    if not name.isprintable():
        raise InputError(f"{name!r} is not a plain name")
    first = pb.UploadFileRequest(
        name=name, size_bytes=len(data), overwrite=overwrite, request_id=new_request_id()
    )

    def attempt() -> str:
        starts = range(0, len(data), limits.CHUNK_BYTES)
        later = (pb.UploadFileRequest(data=data[at : at + limits.CHUNK_BYTES]) for at in starts)
        return connection.send(connection.stub.UploadFile, chain([first], later)).path

    return connection.retrying(attempt, changes=True)


def fetch(connection: Connection, run_id: str, path: Path, *, overwrite: bool) -> None:
    def attempt() -> None:
        request = pb.FetchRunFileRequest(run_id=run_id)
        responses = connection.stub.FetchRunFile(request, metadata=connection.metadata)
        size_bytes = next(responses).size_bytes
        with draft.open("wb") as file:
            file.writelines(response.data for response in responses)
            if file.tell() != size_bytes:
                raise RunError(f"{file.tell()} of the run file's {size_bytes} bytes have come")

    logs = [Path(f"{path}{ending}") for ending in ("-wal", "-shm")]
    with placed({path: b""}, overwrite) as (draft,):
        connection.retrying(attempt)
        for log in logs:  # SQLite would replay an older file's into this one
            log.unlink(missing_ok=True)


def stream(
    connection: Connection, run_id: str, patterns: Sequence[str], from_step: int | None
) -> Iterator[Sample]:
    """Opens at once, and continues without a gap if the connection drops."""
    request = pb.StreamSignalsRequest(run_id=run_id, patterns=patterns, from_step=from_step)

    def attempt() -> "tuple[list[str], grpc._CallIterator[pb.StreamSignalsResponse]]":
        responses = connection.stub.StreamSignals(request, metadata=connection.metadata)
        opening = next(responses)
        request.run_id, request.from_step = opening.run_id, opening.first_step
        return list(opening.names), responses

    names, opened = connection.retrying(attempt)

    def samples() -> Iterator[Sample]:
        responses = opened
        while True:
            try:
                for response in responses:
                    request.from_step = response.sample.step + 1
                    yield read_sample(names, response.sample)
                return
            except grpc.RpcError as error:
                with own_errors(connection.address):
                    connection.recover(error)
            finally:
                responses.cancel()
            responses = connection.retrying(attempt)[1]

    return samples()
