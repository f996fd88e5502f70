"""How well the scenario `hil` keeps pace: all five federates, 20 ms steps, 60 s of real time.

`python benchmarks/real_time.py [RUNS]` prints the figures of docs/real-time.md. It exits with 1 if
1 % of a run's steps overran. Run it on an idle machine.
"""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import acdc_cosim as ac

MOST_OVERRUNS_PCT = 1.0
HEADINGS = (
    *("Overruns", "Lateness: median, ms", "p99", "worst", "Response: median, ms", "p99", "worst"),
    "Steps until a dispatch lands",
)


def measure(folder: Path) -> tuple[float, list[str]]:
    """The share of overruns in per cent, and a row of the table."""
    command = "run", "hil", "--out", "hil.sqlite", "--overwrite", "--json"
    done = subprocess.run(
        [sys.executable, "-m", "acdc_cosim", *command],
        cwd=folder,
        check=True,
        stdout=subprocess.PIPE,
    )
    result = json.loads(done.stdout)
    if len(result["federates"]) != 5 or result["failed_dispatches"]:
        sys.exit(f"this is not the run that was meant: {result}")
    timing, stored = result["realtime"], ac.RunFile(folder / "hil.sqlite")
    overruns_pct = 100 * result["overruns"] / timing["paced_steps"]
    begun = stored.read("system.1.dispatched_from")["system.1.dispatched_from"]
    waits = [e.step - int(begun[e.step]) for e in stored.events() if e.kind == "dispatch"][1:]
    times_s = [*timing["lateness_s"].values(), *timing["response_s"].values()]
    return overruns_pct, [
        f"{result['overruns']} of {timing['paced_steps']}, {overruns_pct:.2f} %",
        *(f"{1000 * each:.2f}" for each in times_s),
        f"{min(waits)} to {max(waits)}",
    ]


def main(runs: int = 3) -> int:
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|")
    worst_pct = 0.0
    with tempfile.TemporaryDirectory() as name:
        for _ in range(runs):
            overruns_pct, cells = measure(Path(name))
            worst_pct = max(worst_pct, overruns_pct)
            print("|", " | ".join(cells), "|", flush=True)
    return int(worst_pct >= MOST_OVERRUNS_PCT)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:2])))
