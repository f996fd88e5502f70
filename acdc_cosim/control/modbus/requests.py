"""The answer to one frame. pymodbus decodes, checks and encodes it."""

from collections.abc import Sequence
from typing import Any

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU
from pymodbus.pdu.register_message import ReadWriteMultipleRegistersRequest

from .device import Device
from .refusal import Code, Refusal
from .register_map import Table

# By function code. To some of the others, pymodbus would answer with made-up data.
_TABLES: dict[int, Table] = {2: "discrete_input", 4: "input_register"}
_TABLES |= dict.fromkeys([1, 5, 15], "coil")
_TABLES |= dict.fromkeys([3, 6, 16, 23], "holding_register")
_FRAMER = FramerSocket(DecodePDU(is_server=True))


async def answer(device: Device, transaction: int, unit_id: int, pdu: bytes) -> bytes:
    response: ModbusPDU
    try:
        request = _decoded(pdu)
        datastore: Any = _Datastore(device, request)
        response = await request.datastore_update(datastore, unit_id)
    except Refusal as refusal:
        response = ExceptionResponse(pdu[0], refusal.code)
    response.transaction_id, response.dev_id = transaction, unit_id
    return _FRAMER.buildFrame(response)


def _decoded(pdu: bytes) -> ModbusPDU:
    if pdu[0] not in _TABLES:
        raise Refusal(Code.ILLEGAL_FUNCTION, f"function {pdu[0]} is not served")
    try:
        return _FRAMER.decoder.decode(pdu)
    except ModbusException as error:
        raise Refusal(Code.ILLEGAL_VALUE, str(error)) from None


class _Datastore:
    """What pymodbus reads and writes while it carries out one request."""

    def __init__(self, device: Device, request: ModbusPDU) -> None:
        self._device, self._request = device, request
        self._table = _TABLES[request.function_code]
        self._reply: list[int] | None = None

    async def async_getValues(self, unit_id: int, _: int, address: int, count: int) -> list[int]:
        return self._reply or self._device.read(unit_id, self._table, address, count)

    async def async_setValues(
        self, unit_id: int, _: int, address: int, values: Sequence[int]
    ) -> None:
        request, words = self._request, [int(value) for value in values]
        if isinstance(request, ReadWriteMultipleRegistersRequest):
            # Read first: if that is refused, nothing may have been written.
            read = request.read_address, request.read_count
            self._reply = self._device.read(unit_id, self._table, *read)
        else:
            self._reply = words  # a single write is answered with its echo
        self._device.write(unit_id, self._table, address, words)
