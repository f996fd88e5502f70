"""The keys of a scenario's [modbus] section."""

from .keys import Keys


class ModbusKeys(Keys):
    pass
