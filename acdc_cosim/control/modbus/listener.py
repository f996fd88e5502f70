"""The TCP side, on a thread of its own.

pymodbus's own server hides why it cannot listen, and takes connections and requests without limit.
"""

import asyncio
import os
import socket
import struct
import threading
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress

from ...errors import InputError

Answer = Callable[[int, int, bytes], Awaitable[bytes]]

_HEADER = struct.Struct(">HHHB")  # transaction, protocol, bytes after this count, unit id
_LONGEST_PDU = 253
_MOST_CONNECTIONS = 32
# Clients that poll without a pause would take the interpreter from the steps.
_REST_PER_WORK, _LONGEST_REST_S = 4, 0.05
_CLOSING_S = 5


def listening_socket(host: str, port: int) -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        address = socket.getaddrinfo(host.strip("[]"), port, family)[0][4]
        return socket.create_server(address, family=family)
    except UnicodeError:
        cause = "that is no host name"
    except socket.gaierror as error:
        cause = str(error.strerror)
    except OSError as error:
        cause = os.strerror(error.errno or 0)
    raise InputError(f"Modbus cannot listen on {host}:{port}: {cause}")


class Listener:
    """Serves a listening socket from now until `close`."""

    def __init__(self, listening: socket.socket, answer: Answer) -> None:
        self._answer = answer
        self._clients: list[asyncio.StreamWriter] = []  # the longest silent first
        self._loop, self._closing = asyncio.new_event_loop(), asyncio.Event()
        self._turn, self._worked_s = asyncio.Lock(), 0.0
        self._thread = threading.Thread(
            target=self._run, args=[listening], name="modbus", daemon=True
        )
        self._thread.start()

    def close(self) -> None:
        self._loop.call_soon_threadsafe(self._closing.set)
        self._thread.join(_CLOSING_S)

    def _run(self, listening: socket.socket) -> None:
        with asyncio.Runner(loop_factory=lambda: self._loop) as runner:
            runner.run(self._serve(listening))

    async def _serve(self, listening: socket.socket) -> None:
        server = await asyncio.start_server(self._converse, sock=listening)
        await self._closing.wait()
        server.close()
        for client in self._clients:
            client.transport.abort()
        await asyncio.gather(*asyncio.all_tasks() - {asyncio.current_task()})

    async def _converse(self, reader: asyncio.StreamReader, client: asyncio.StreamWriter) -> None:
        clients = self._clients
        clients.append(client)
        # A PLC that lost power never closes its connection, and must get a new one.
        for oldest in clients[:-_MOST_CONNECTIONS]:
            oldest.transport.abort()
        try:
            with suppress(OSError, asyncio.IncompleteReadError):
                while not self._closing.is_set():
                    header = await reader.readexactly(_HEADER.size)
                    transaction, protocol, length, unit_id = _HEADER.unpack(header)
                    if protocol or not 1 < length <= _LONGEST_PDU + 1:
                        break  # not Modbus TCP, so there is no telling where the next frame begins
                    pdu = await reader.readexactly(length - 1)
                    clients.remove(client)
                    clients.append(client)
                    async with self._turn:
                        if not client.is_closing():
                            client.write(await self._answer(transaction, unit_id, pdu))
                            await self._rest()
                    await client.drain()
        finally:
            clients.remove(client)
            client.transport.abort()

    async def _rest(self) -> None:
        before_s, self._worked_s = self._worked_s, time.thread_time()
        await asyncio.sleep(min(_REST_PER_WORK * (self._worked_s - before_s), _LONGEST_REST_S))
