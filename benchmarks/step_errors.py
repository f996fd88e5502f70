"""The errors of a dynamic run at each step length: of its integration, and of the federation.

`python benchmarks/step_errors.py` prints the table of docs/dynamics.md, in about two minutes.
"""

import subprocess
import sys
import tempfile
import tomllib
from importlib.resources import files
from pathlib import Path

import numpy as np
import tomli_w

import acdc_cosim as ac

SCENARIO = files("acdc_cosim.cases") / "scenarios/onshore-fault.toml"
STEPS_MS = 20, 10, 5, 2
FINEST_MS = 1
DURATION_S = 2
SIGNALS = "generator.*.angle_deg", "bus.*.vm_pu", "dc_bus.*.v_pu"


def run(folder: Path, step_ms: int, *options: str) -> list[np.ndarray]:
    """Each group of signals, at the times of the longest step."""
    keys = tomllib.loads(SCENARIO.read_text()) | {
        "step_s": step_ms / 1000,
        "duration_s": DURATION_S,
    }
    (folder / "scenario.toml").write_text(tomli_w.dumps(keys))
    command = "run", "scenario.toml", "--out", "run.sqlite", "--overwrite", "--json", *options
    subprocess.run(
        [sys.executable, "-m", "acdc_cosim", *command],
        cwd=folder,
        check=True,
        stdout=subprocess.PIPE,
    )
    stored, every = ac.RunFile(folder / "run.sqlite"), max(STEPS_MS) // step_ms
    return [np.array([step.values for step in stored.steps(each)])[::every] for each in SIGNALS]


def errors(found: list[np.ndarray], expected: list[np.ndarray]) -> list[str]:
    return [f"{abs(a - b).max():.1e}" for a, b in zip(found, expected, strict=True)]


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        finest = run(folder, FINEST_MS, "--monolithic")
        for step_ms in STEPS_MS:
            monolithic, federated = run(folder, step_ms, "--monolithic"), run(folder, step_ms)
            cells = step_ms, *errors(monolithic, finest), *errors(federated, monolithic)
            print("|", " | ".join(map(str, cells)), "|", flush=True)


if __name__ == "__main__":
    main()
