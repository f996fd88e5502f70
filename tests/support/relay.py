"""A line between a client and a server on loopback, which a test can mute and cut."""

import socket
import threading
from contextlib import suppress


class Relay:
    """While it `is_muted`, nothing from the server arrives."""

    def __init__(self, target):
        host, port = target.split(":")
        self.target, self.is_muted, self._ends = (host, int(port)), False, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.address = f"127.0.0.1:{self._listener.getsockname()[1]}"
        threading.Thread(target=self._accept, daemon=True).start()

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._ends.append(self._listener)
        self.cut()

    def cut(self):
        """Breaks the connections so far. New ones work."""
        ends, self._ends = self._ends, []
        for end in ends:
            with suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)
        self.is_muted = False

    def _accept(self):
        with suppress(OSError):
            while True:
                client, server = self._listener.accept()[0], socket.create_connection(self.target)
                self._ends += client, server
                for ends in (client, server, False), (server, client, True):
                    threading.Thread(target=self._pass_on, args=ends, daemon=True).start()

    def _pass_on(self, source, sink, is_from_server):
        with suppress(OSError):
            while data := source.recv(65536):
                if not (is_from_server and self.is_muted):
                    sink.sendall(data)
