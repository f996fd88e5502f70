"""The keys of a scenario's [peers] and [[peer]] sections. docs/peers.md explains them."""

from typing import Annotated, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from .keys import Keys, Lowered, Positive, as_list, as_text

Preset = Literal["gridlabd", "matpower_wrapper", "opendss"]
ValueType = Literal["double", "complex", "vector"]


_Name = Annotated[str, Field(min_length=1)]
_Texts = Annotated[list[str], BeforeValidator(as_list), Field(min_length=1)]
_Address = Annotated[str | None, BeforeValidator(as_text)]


class PeersKeys(Keys):
    listen: _Address = None
    broker: _Address = None
    name: _Name = "acdc"
    core_type: Literal["zmq", "zmq_ss", "tcp", "tcp_ss"] = "zmq"
    join_timeout_s: Positive = 120.0
    step_timeout_s: Positive = 60.0

    @model_validator(mode="after")
    def _has_one_broker(self) -> Self:
        if self.listen is not None and self.broker is not None:
            raise ValueError("give listen to host the broker, or broker to join one, but not both")
        return self


class ValueKeys(Keys):
    """One HELICS value, in either direction."""

    key: _Name
    signal: Annotated[list[Lowered], BeforeValidator(as_list), Field(min_length=1)]
    type: ValueType | None = None
    unit: _Texts | None = None
    sign: Literal[1, -1] = 1
    scale: Positive = 1.0
    period_s: Positive | None = None


class PeerKeys(Keys):
    name: _Name
    publish: list[ValueKeys] = []
    subscribe: list[ValueKeys] = []
    may_leave: bool = False
    preset: Preset | None = None
    load: int | None = None
    scale: Positive | None = None
    period_s: Positive | None = None
    voltage_key: _Name | None = None
    load_key: _Name | None = None

    @model_validator(mode="after")
    def _is_complete(self) -> Self:
        if self.preset and self.load is None:
            raise ValueError("a preset needs load, the id of the load that the peer stands for")
        for key in "load", "scale", "voltage_key", "load_key":
            if not self.preset and getattr(self, key) is not None:
                raise ValueError(f"{key} goes with a preset")
        return self
