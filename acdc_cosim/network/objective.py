"""What an optimal power flow can minimise."""

from typing import Literal, get_args

Objective = Literal["cost", "losses"]
OBJECTIVES: tuple[str, ...] = get_args(Objective)
