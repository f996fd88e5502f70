"""The keys of a scenario's [federation] section."""

from typing import Annotated, Self

from pydantic import AfterValidator, BeforeValidator, model_validator

from ..errors import InputError, unknown
from .address import LOOPBACK, split_address
from .keys import Keys, Lowered, Positive, as_list, as_text

FEDERATES = "ac", "mtdc", "hpfc", "wind", "dispatcher"
DEFAULT_BROKER = f"{LOOPBACK}:23404"  # where HELICS looks for a broker unless it is told


def _federate(name: str) -> str:
    if name not in FEDERATES:
        raise ValueError(unknown("federate", name, FEDERATES))
    return name


def _address(address: str) -> str:
    try:
        split_address(address)
    except InputError:
        raise ValueError(f"'{address}' is not an address like {DEFAULT_BROKER}") from None
    return address


class FederationKeys(Keys):
    outside: Annotated[
        list[Annotated[Lowered, AfterValidator(_federate)]], BeforeValidator(as_list)
    ] = []
    listen: Annotated[str, BeforeValidator(as_text), AfterValidator(_address)] | None = None
    join_timeout_s: Positive = 120.0

    @model_validator(mode="after")
    def _names_each_once(self) -> Self:
        for name in self.outside:
            if self.outside.count(name) > 1:
                raise ValueError(f"outside names '{name}' twice")
        return self

    @property
    def address(self) -> str:
        """The broker's. Only outside federates need one that they can know beforehand."""
        return self.listen or (DEFAULT_BROKER if self.outside else "0")
