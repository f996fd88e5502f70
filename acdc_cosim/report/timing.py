"""How well a run in real time kept pace."""

from typing import Any

import numpy as np

from ..runtime.run_file import RunFile
from ..runtime.status import Status

_PERCENTILES = {"median": 50, "p99": 99, "worst": 100}


def timing(status: Status) -> dict[str, Any] | None:
    """Of the paced steps, which are all but the first. None if there were none."""
    if not status.speed or status.steps < 2:
        return None
    signals = RunFile(status.run_file).read("system.1.lateness_s", "system.1.response_s")
    spreads = {
        name: {
            word: float(np.percentile(signals[f"system.1.{name}"][1:], share))
            for word, share in _PERCENTILES.items()
        }
        for name in ("lateness_s", "response_s")
    }
    return {"speed": status.speed, "paced_steps": status.steps - 1, **spreads}


def timing_facts(status: Status) -> list[tuple[str, str]]:
    if not (found := timing(status)):
        return []

    def spread(name: str) -> str:
        return ", ".join(f"{word} {1000 * value:,.2f} ms" for word, value in found[name].items())

    steps, period_ms = found["paced_steps"], 1000 * status.step_s / status.speed
    overran = f"{status.overruns} of {steps} overran ({100 * status.overruns / steps:.2f} %)"
    return [
        ("Real time", f"a step every {period_ms:,.6g} ms; {overran}"),
        ("Lateness", spread("lateness_s")),
        ("Response", spread("response_s")),
    ]
