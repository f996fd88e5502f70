"""Frames as bytes, clients that stall or vanish, and the end of a run."""

import socket
import struct
import threading
from contextlib import ExitStack, suppress

import pytest

MAP = 'input_register = [{ address = 0, status = "valid", type = "uint16" }]'
READ, ANSWER = "04 0000 0001", "04 02 0001"


def frame(pdu, transaction=7):
    data = bytes.fromhex(pdu)
    return struct.pack(">HHHB", transaction, 0, len(data) + 1, 9) + data


def expect(client, data):
    with client.makefile("rb") as stream:
        assert stream.read(len(data)) == data


def is_closed(client):
    with suppress(ConnectionResetError):
        return client.recv(1) == b""
    return True


@pytest.fixture
def bench(serve):
    bench = serve(MAP)
    bench.step()
    return bench


def test_frames_that_come_split_or_together(bench):
    with bench.connect() as client:
        client.sendall(frame(READ, 1) + frame(READ, 2) + frame(READ, 3)[:9])
        expect(client, frame(ANSWER, 1) + frame(ANSWER, 2))
        client.sendall(frame(READ, 3)[9:])
        expect(client, frame(ANSWER, 3))


def test_malformed_requests_get_exceptions(bench):
    with bench.connect() as client:
        for request, answer in [
            ("04 0000 0000", "84 03"),
            ("04 0000 007e", "84 03"),
            ("04 00", "84 03"),
            ("05 0000 1234", "85 03"),
            ("10 0000 0002 04 0001", "90 03"),
            ("2b 0e 01 00", "ab 01"),
            (READ, ANSWER),
        ]:
            client.sendall(frame(request))
            expect(client, frame(answer))
        client.sendall(b"GET / HTTP/1.1\r\n\r\n")
        assert is_closed(client)


def test_stalled_and_vanished_clients_hold_up_nothing(bench):
    with bench.connect() as halting, bench.connect() as deaf, bench.connect() as vanishing:
        halting.sendall(frame(READ)[:9])
        deaf.sendall(frame("04 0000 007d") * 2000)
        vanishing.sendall(frame(READ))
        vanishing.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        vanishing.close()
        assert bench.run.step(5).steps == 6
        assert bench.plc.read_input_registers(0).registers == [1]

        assert not bench.run.stop().error
        assert is_closed(halting)
    assert "modbus" not in [thread.name for thread in threading.enumerate()]
    socket.create_server((bench.host, bench.port)).close()


def test_a_new_client_takes_the_place_of_the_longest_silent(bench):
    with ExitStack() as stack:
        clients = []
        for _ in range(32):
            assert bench.plc.read_input_registers(0).registers == [1]
            clients.append(stack.enter_context(bench.connect()))
            clients[-1].sendall(frame(READ))
            expect(clients[-1], frame(ANSWER))
        assert is_closed(clients[0])
        clients[1].sendall(frame(READ))
        expect(clients[1], frame(ANSWER))
