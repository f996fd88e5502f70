"""Start-up, a large grid and long runs, each through the command line.

`python -m benchmarks.scale [PART ...]` prints the table of docs/performance.md. It exits with 1 if
a run fails or gives a wrong answer. A missed target is only marked. Run it on an idle machine.
"""

import json
import sqlite3
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, suppress
from dataclasses import dataclass
from math import inf
from pathlib import Path
from statistics import median

import numpy as np
import psutil

import acdc_cosim as ac
from acdc_cosim.network.model import with_columns
from acdc_cosim.runtime.quantities import QUANTITIES
from acdc_cosim.runtime.run_file import Recording
from acdc_cosim.runtime.signals import Signals

from . import large_grid

COMMAND = sys.executable, "-P", "-m", "acdc_cosim"
RUN_FILE = "run.sqlite"
LARGE_STEPS, LARGE_DISPATCHES, CHECKED_STEPS = 1000, 4, 5
TOLERANCE_PU = 1e-6
_MEMORY_POLL_S, _STEP_POLL_S = 0.2, 0.02


@dataclass(frozen=True)
class Row:
    what: str
    value: float
    unit: str = ""
    most: float = inf


@dataclass(frozen=True)
class Usage:
    wall_s: float
    # The peak of the sum over all processes. A page that several share counts for each.
    resident_mb: float
    output: str


def start_up(folder: Path) -> Iterator[Row]:
    times_s = [_usage(folder, "--help").wall_s for _ in range(5)]
    yield Row("`--help`", median(times_s), "s", 0.3)
    times_s = [_first_step_s(folder) for _ in range(5)]
    yield Row("The first step of `demo` is stored", median(times_s), "s", 3)


def large_run(folder: Path) -> Iterator[Row]:
    scenario = large_grid.write_scenario(folder, LARGE_STEPS, LARGE_DISPATCHES)
    used = _run(folder, scenario, LARGE_STEPS)
    what = f"10,000 buses and 8 VSCs, {LARGE_STEPS:,} steps, {LARGE_DISPATCHES} dispatches"
    yield Row(f"{what}: memory", used.resident_mb, "MB", 2000)
    yield Row("Its time", used.wall_s, "s")
    yield Row("Its run file", (folder / RUN_FILE).stat().st_size / 1e6, "MB")
    exported = _usage(folder, "export", RUN_FILE, "converter.*")
    yield Row("`export` of its converters", exported.wall_s, "s")
    difference_pu = _difference_pu(Recording(folder / RUN_FILE))
    yield Row(f"{CHECKED_STEPS} of its steps against `pf`", difference_pu, "p.u.", TOLERANCE_PU)
    if not difference_pu <= TOLERANCE_PU:
        sys.exit("the run differs from a direct power flow")


def largest_flow(folder: Path) -> Iterator[Row]:
    used = _usage(folder, "pf", large_grid.CASES / "case_ACTIVSg70k.m")
    yield Row("`pf` on 70,000 buses, from the file: time", used.wall_s, "s")
    yield Row("Its memory", used.resident_mb, "MB")


def growth(folder: Path) -> Iterator[Row]:
    for scenario, steps in ("demo", 288), ("converter-trip", 500):
        short, long = (_run(folder, scenario, count) for count in (steps, 10 * steps))
        what = f"`{scenario}`, {10 * steps:,} steps over {steps:,}"
        yield Row(f"{what}: time", long.wall_s / short.wall_s, most=11)
        yield Row("Its memory", long.resident_mb / short.resident_mb, most=1.05)


PARTS: dict[str, Callable[[Path], Iterator[Row]]] = {
    part.__name__: part for part in (start_up, large_run, largest_flow, growth)
}


def _run(folder: Path, scenario: str | Path, steps: int) -> Usage:
    used = _usage(
        folder, "run", scenario, "--steps", steps, "--out", RUN_FILE, "--overwrite", "--json"
    )
    if (result := json.loads(used.output))["steps"] != steps or result["failed_dispatches"]:
        sys.exit(f"this is not the run that was meant: {result}")
    return used


def _usage(folder: Path, *arguments: object) -> Usage:
    began_s, peak, output = time.monotonic(), 0, None
    command = [*COMMAND, *map(str, arguments)]
    with psutil.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True) as process:
        while output is None:
            with suppress(psutil.NoSuchProcess):
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            with suppress(subprocess.TimeoutExpired):
                output, _ = process.communicate(timeout=_MEMORY_POLL_S)
    if process.returncode:
        sys.exit(f"{' '.join(command)} has failed")
    return Usage(time.monotonic() - began_s, peak / 1e6, output)


def _first_step_s(folder: Path) -> float:
    (path := folder / RUN_FILE).unlink(missing_ok=True)
    began_s, command = time.monotonic(), [*COMMAND, "run", "demo", "--out", path, "--steps", "20"]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as process:
        while not _has_a_step(path):
            if process.poll():
                sys.exit("`demo` has failed")
            time.sleep(_STEP_POLL_S)
        return time.monotonic() - began_s


def _has_a_step(path: Path) -> bool:
    address = f"{path.as_uri()}?mode=ro"
    with suppress(sqlite3.OperationalError), closing(sqlite3.connect(address, uri=True)) as file:
        return bool(file.execute("SELECT step FROM steps").fetchone())
    return False


def _difference_pu(file: Recording) -> float:
    """Between stored voltages and a new power flow, as one system, at the stored set-points."""
    scenario, differences = file.scenario(), []
    signals = Signals(scenario)
    for number in np.linspace(0, scenario.steps - 1, CHECKED_STEPS).astype(int).tolist():
        stored = signals.unpack(next(file.steps(first=number)).values)
        given = {key: values for key, values in stored.items() if QUANTITIES[key].writable}
        given["wind.available_mw"] = stored["wind.available_mw"]
        network = with_columns(scenario.network, given)
        state = ac.PowerFlow(network, limits=True, shared_slack=True).solve()
        direct = state.buses.vm_pu * np.exp(1j * np.radians(state.buses.va_deg))
        federated = stored["bus.vm_pu"] * np.exp(1j * np.radians(stored["bus.va_deg"]))
        differences += [*abs(direct - federated), *abs(state.dc_buses.v_pu - stored["dc_bus.v_pu"])]
    return float(np.max(differences))


def main(chosen: list[str]) -> None:
    if unknown := [each for each in chosen if each not in PARTS]:
        sys.exit(f"there is no part '{unknown[0]}'; choose from {', '.join(PARTS)}")
    print("| Work | Measured | Target |\n|---|---|---|")
    for name in chosen or PARTS:
        with tempfile.TemporaryDirectory() as folder:
            for row in PARTS[name](Path(folder)):
                value = f"{row.value:,.0f}" if row.value >= 100 else f"{row.value:.3g}"
                target = f"{row.most:,g}" * (row.most < inf) + ", missed" * (row.value > row.most)
                cells = row.what, f"{value} {row.unit}".strip(), target
                print("|", " | ".join(cells), "|", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
