"""How well the scenario `hil` keeps pace: all five federates, 20 ms steps, 60 s of real time.

`python benchmarks/real_time.py [RUNS]` prints the figures of docs/real-time.md. It exits with 1 if
1 % of the steps overran in a run without a controller. Run it on an idle machine.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import Any

import psutil

import acdc_cosim as ac

MOST_OVERRUNS_PCT = 1.0
HEADINGS = (
    *("Controller", "Overruns", "Lateness: median, ms", "p99", "worst"),
    *("Response: median, ms", "p99", "worst", "Steps until a dispatch lands"),
    "Stolen by the host, ms",
)
VOLTAGE, SET_POINT = "bus.7.vm_pu", "converter.1.q_set_mvar"


def droop(address: str) -> None:
    """In lockstep, with a new set-point at every step."""
    with (
        ac.Client(address, timeout_s=60) as grid,
        grid.control("droop", reads=[VOLTAGE], writes=[SET_POINT]) as loop,
    ):
        grid.resume()
        for sample in loop:
            loop.answer({SET_POINT: 500 * (1.05 - sample[VOLTAGE])})


def run(folder: Path, *, controlled: bool) -> dict[str, Any]:
    command = [sys.executable, "-m", "acdc_cosim", "run", "hil", "--json", "--overwrite"]
    command += ["--out", "hil.sqlite", *["--paused", "--listen", "0"] * controlled]
    pipe = subprocess.PIPE
    with subprocess.Popen(command, cwd=folder, stdout=pipe, stderr=pipe, text=True) as process:
        try:
            if controlled:
                droop(process.stderr.readline().split()[-1])
            printed, errors = process.communicate()
        finally:
            process.terminate()
    if process.returncode:
        sys.exit(errors)
    return json.loads(printed)


def stolen_s() -> float:
    """For how long a virtual machine's host has kept its cores from it."""
    return getattr(psutil.cpu_times(), "steal", 0.0)


def measure(folder: Path, *, controlled: bool) -> tuple[float, list[str]]:
    """The share of overruns in per cent, and a row of the table."""
    before_s = stolen_s()
    result = run(folder, controlled=controlled)
    if len(result["federates"]) != 5 or result["failed_dispatches"]:
        sys.exit(f"this is not the run that was meant: {result}")
    timing, stored = result["realtime"], ac.RunFile(folder / "hil.sqlite")
    overruns_pct = 100 * result["overruns"] / timing["paced_steps"]
    begun = stored.read("system.1.dispatched_from")["system.1.dispatched_from"]
    waits = [e.step - int(begun[e.step]) for e in stored.events() if e.kind == "dispatch"][1:]
    times_s = [*timing["lateness_s"].values(), *timing["response_s"].values()]
    return overruns_pct, [
        "in lockstep" if controlled else "none",
        f"{result['overruns']} of {timing['paced_steps']}, {overruns_pct:.2f} %",
        *(f"{1000 * each:.2f}" for each in times_s),
        f"{min(waits)} to {max(waits)}",
        f"{1000 * (stolen_s() - before_s):.0f}",
    ]


def main(runs: int = 3) -> int:
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|")
    worst_pct = 0.0
    with tempfile.TemporaryDirectory() as name:
        for controlled in [False] * runs + [True] * runs:
            overruns_pct, cells = measure(Path(name), controlled=controlled)
            worst_pct = max(worst_pct, 0 if controlled else overruns_pct)
            print("|", " | ".join(cells), "|", flush=True)
    return int(worst_pct >= MOST_OVERRUNS_PCT)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2])))
