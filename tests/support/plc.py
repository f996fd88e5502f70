"""A paused run with a register map, and a real Modbus client on it."""

import socket
from contextlib import contextmanager

from pymodbus.client import ModbusTcpClient

from acdc_cosim.control.launch import prepare_run
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.run_file import Recording
from acdc_cosim.runtime.status import RunState

from .processes import DEADLINE_S

TYPE = ModbusTcpClient.DATATYPE


def words(value, kind=TYPE.FLOAT32, order="big"):
    return ModbusTcpClient.convert_to_registers(value, kind, order)


def number(registers, kind=TYPE.FLOAT32, order="big"):
    return ModbusTcpClient.convert_from_registers(registers, kind, order)


class Bench:
    def __init__(self, run):
        self.run, status = run, run.wait(lambda s: s.state is RunState.PAUSED, DEADLINE_S)
        assert status.state is RunState.PAUSED, status.error
        self.host, port = status.listeners["modbus"].rsplit(":", 1)
        self.port, self._path = int(port), status.run_file
        self.plc = ModbusTcpClient(self.host, port=self.port, timeout=60, retries=0)

    @property
    def file(self):
        return Recording(self._path)

    def connect(self):
        return socket.create_connection((self.host, self.port), timeout=60)

    def step(self):
        """The holds in force."""
        return self.run.step(1).holds

    def commands(self):
        return [(step, str(what)) for step, by, what in self.file.commands() if by == "modbus"]

    def events(self, kind):
        return [event.text for event in self.file.events() if event.kind == kind]


@contextmanager
def bench_of(scenario, folder, steps=None):
    run = prepare_run(read_scenario(scenario, steps), monolithic=True, paused=True)
    (run_file := folder / "run.sqlite").touch()
    run.start(run_file)
    try:
        bench = Bench(run)
        with bench.plc:
            yield bench
    finally:
        status = run.stop()
    assert not status.error
