"""Calls as any gRPC client makes them, past the checks of ours."""

import grpc


def code_of(rpc, request, **options):
    """The name of the status code that the call ends with."""
    try:
        rpc(request, timeout=30, **options)
    except grpc.RpcError as error:
        return error.code().name
    return "OK"
