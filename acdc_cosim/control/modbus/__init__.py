"""A Modbus TCP server, through which a PLC reads and sets a run's signals."""

import re
from functools import partial

from ...errors import InputError
from ...formats.address import listening_address
from ...runtime.coupling import Coupling
from ...runtime.run_file import Step
from ...runtime.supervisor import Run
from .device import Device
from .listener import Answer, Listener, listening_socket

# As in pyproject.toml.
_OLDEST_PYMODBUS, _TOO_NEW_PYMODBUS = "3.16.3", "3.17"


class ModbusServer(Coupling):
    may_wait = False

    def __init__(self, run: Run) -> None:
        keys = run.scenario.settings.modbus
        assert keys
        self._run, self._device = run, Device(run, keys)
        self._listener: Listener | None = None
        try:
            self._answer = _answer_of(self._device)
        except InputError as error:
            raise run.scenario.error(("modbus",), str(error)) from None
        try:
            self._host, self._port = listening_address(keys.listen, insecure=run.insecure)
            # Only a trial, to tell of a taken port before a run file is made or replaced.
            listening_socket(self._host, self._port).close()
        except InputError as error:
            raise run.scenario.error(("modbus", "listen"), str(error)) from None

    def open(self) -> None:
        listening = listening_socket(self._host, self._port)
        self._listener = Listener(listening, self._answer)
        self._run.listening("modbus", f"{self._host}:{listening.getsockname()[1]}")

    def before_step(self, step: int) -> None:
        self._device.begin(step)

    def after_step(self, step: Step) -> None:
        self._device.show(step)

    def close(self, *, orderly: bool) -> None:
        if self._listener:
            self._listener.close()


def _answer_of(device: Device) -> Answer:
    remedy = "install it with: pip install 'acdc-cosim[modbus]'"
    try:
        from pymodbus import __version__ as version
    except ImportError:
        raise InputError(f"the Modbus server needs pymodbus; {remedy}") from None
    if not _numbers(_OLDEST_PYMODBUS) <= _numbers(version) < _numbers(_TOO_NEW_PYMODBUS):
        needed = f"pymodbus >={_OLDEST_PYMODBUS},<{_TOO_NEW_PYMODBUS}"
        raise InputError(f"the Modbus server needs {needed}, not {version}; {remedy}")
    from .requests import answer

    return partial(answer, device)


def _numbers(version: str) -> list[int]:
    return [int(number) for number in re.findall(r"\d+", version)]
