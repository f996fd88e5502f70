from ...runtime.coupling import Coupling
from ...runtime.supervisor import Run


class ModbusServer(Coupling):
    def __init__(self, run: Run) -> None:
        raise NotImplementedError
