"""The keys of a scenario's [modbus] section. docs/modbus.md explains them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, field_validator, model_validator

from .address import LOOPBACK
from .keys import Keys, Lowered, Positive, as_text

ADDRESSES = 2**16  # in each table

NumberType = Literal["int16", "uint16", "int32", "uint32", "float32", "float64"]
WordOrder = Literal["high_first", "low_first"]
UnitId = Annotated[int, Field(ge=0, le=255)]


class BitKeys(Keys):
    """A coil or a discrete input."""

    address: int
    signal: Lowered | None = None
    status: Literal["step", "time_s", "valid"] | None = None
    enable: Lowered | None = None
    writable: bool | None = None
    unit_id: UnitId | None = None

    @field_validator("address")
    @classmethod
    def _is_a_protocol_address(cls, address: int) -> int:
        if not 0 <= address < ADDRESSES:
            raise ValueError(
                f"addresses run from 0 to {ADDRESSES - 1}, not {address}; they are those on the "
                "wire, where the holding register 40001 or 400001 has the address 0"
            )
        return address

    @model_validator(mode="after")
    def _has_one_content(self) -> Self:
        if [self.signal, self.status, self.enable].count(None) != 2:
            raise ValueError("give one of signal, status and enable")
        if self.writable and self.status:
            raise ValueError("a status cannot be writable")
        if self.writable is False and self.enable is not None:
            raise ValueError("an enable is always writable")
        return self


class RegisterKeys(BitKeys):
    """A number in one or more input or holding registers."""

    type: NumberType
    scale: float = 1.0
    word_order: WordOrder | None = None

    @model_validator(mode="after")
    def _fits_its_type(self) -> Self:
        if self.scale == 0:
            raise ValueError("scale must not be 0")
        if self.scale != 1 and self.signal is None and self.status != "time_s":
            raise ValueError("only a signal and time_s take a scale")
        if self.status == "step" and self.type not in ("uint16", "uint32"):
            raise ValueError("the step is a counter, so its type must be uint16 or uint32")
        return self


class ModbusKeys(Keys):
    listen: Annotated[str, BeforeValidator(as_text)] = f"{LOOPBACK}:5020"
    unit_id: UnitId | None = None
    word_order: WordOrder = "high_first"
    watchdog_s: Positive | None = None
    input_register: list[RegisterKeys] = []
    holding_register: list[RegisterKeys] = []
    discrete_input: list[BitKeys] = []
    coil: list[BitKeys] = []

    @model_validator(mode="after")
    def _maps_something(self) -> Self:
        if not (self.input_register or self.holding_register or self.discrete_input or self.coil):
            raise ValueError(
                "the map is empty; give an input_register, holding_register, discrete_input or coil"
            )
        if self.watchdog_s and not any(p.writable for p in (*self.holding_register, *self.coil)):
            raise ValueError("watchdog_s watches writes, but nothing in the map is writable")
        return self
