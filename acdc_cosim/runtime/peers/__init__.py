from ..coupling import Coupling
from ..supervisor import Run


class Gateway(Coupling):
    def __init__(self, run: Run) -> None:
        raise NotImplementedError
