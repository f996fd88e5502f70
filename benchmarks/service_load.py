"""Whether `serve` loses anything under 50 streaming clients and 100 commands a second.

`python benchmarks/service_load.py` prints the figures of docs/service.md. It exits with 1 if a step
or a command was lost or doubled, and after a full run also if the server's memory has grown or the
commands have fallen behind.
"""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from argparse import ArgumentParser
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import psutil

import acdc_cosim as ac
from acdc_cosim.runtime.run_file import Recording

CLIENTS, COMMANDS_PER_S, FULL_S, STEP_S = 50, 100, 120.0, 0.05
MOST_GROWTH_MB, LEAST_RATE_SHARE = 5.0, 0.98
SET_POINT, WATCHED = "load.1.q_set_mvar", ("bus.*.vm_pu", "converter.*.p_mw", "load.1.*")
SCENARIO = f"""
scenario_version = 1
case = "two-area-mtdc"
step_s = {STEP_S}
duration_s = 86400
[realtime]
"""
MB = 1e6


def watch(client: ac.Client) -> list[int]:
    with client:
        return [sample.step for sample in client.stream(*WATCHED, from_step=0)]


def command(client: ac.Client, number: int, due_at: float) -> tuple[int, float, float]:
    """Its step, the value by which it is known, and the time from when it was due to its answer."""
    value = 50 + number / 1000
    return client.set({SET_POINT: value}).step, value, time.monotonic() - due_at


def used_s(server: psutil.Process) -> dict[str, float]:
    """Processor time so far, by who has used it."""
    groups = {"server": [server], "federates": server.children(True), "clients": [psutil.Process()]}
    used = {who: sum(sum(p.cpu_times()[:2]) for p in group) for who, group in groups.items()}
    host = psutil.cpu_times()
    busy_s = host.user + host.system + getattr(host, "nice", 0)
    return used | {"others": busy_s - sum(used.values())}


def load(address: str, server: psutil.Process, folder: Path, span_s: float) -> dict[str, Any]:
    with ac.Client(address, timeout_s=60) as grid, ThreadPoolExecutor(CLIENTS + 200) as threads:
        run_id = grid.start("load.toml", paused=True).run_id
        try:
            grid.step()
            streams = [threads.submit(watch, ac.Client(address)) for _ in range(CLIENTS)]
            grid.resume()
            before_s, began = used_s(server), time.monotonic()
            sent, memory_mb = [], []
            for number in range(round(span_s * COMMANDS_PER_S)):
                due_at = began + number / COMMANDS_PER_S  # whether or not the others are answered
                time.sleep(max(due_at - time.monotonic(), 0))
                sent.append(threads.submit(command, grid, number, due_at))
                if number % (COMMANDS_PER_S // 4) == 0:
                    memory_mb.append(server.memory_info().rss / MB)
            answers = [each.result() for each in sent]
            took_s, after_s = time.monotonic() - began, used_s(server)
        finally:
            status = grid.stop()
        seen = [stream.result() for stream in streams]
        file = Recording(grid.fetch(folder / f"{run_id}.sqlite"))
    stored = Counter((step, each.set[SET_POINT]) for step, _, each in file.commands())
    acknowledged = Counter((step, value) for step, value, _ in answers)
    waits_ms = statistics.quantiles([1000 * wait_s for *_, wait_s in answers], n=100)
    quarter = len(memory_mb) // 4
    quarters = [memory_mb[at * quarter : (at + 1) * quarter] for at in range(4)]
    return {
        "steps": status.steps,
        "overruns": status.overruns,
        "whole_streams": seen.count(list(range(status.steps))),
        "commands": len(answers),
        "commands_per_s": round(len(answers) / took_s, 1),
        "lost_commands": (acknowledged - stored).total(),
        "doubled_commands": (stored - acknowledged).total(),
        "answer_median_ms": round(waits_ms[49]),
        "answer_p99_ms": round(waits_ms[98]),
        "memory_by_quarter_mb": [round(statistics.median(each), 1) for each in quarters],
        "cores": {who: round((after_s[who] - before_s[who]) / took_s, 2) for who in after_s},
        "host_cores": os.cpu_count(),
    }


def measure(span_s: float) -> dict[str, Any]:
    serve = [sys.executable, "-m", "acdc_cosim", "serve", "--listen", "0"]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "load.toml").write_text(SCENARIO)
        # In a session of its own, as a service is: Linux shares the cores among sessions first.
        options = {"stderr": subprocess.PIPE, "text": True, "start_new_session": True}
        with subprocess.Popen(serve, cwd=folder, **options) as server:
            try:
                address = server.stderr.readline().split()[-1]
                return load(address, psutil.Process(server.pid), Path(folder), span_s)
            finally:
                server.terminate()
                server.communicate()


def main() -> bool:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=FULL_S)
    span_s = max(parser.parse_args().seconds, 1)
    found = measure(span_s)
    print(json.dumps(found, indent=2))
    if found["whole_streams"] < CLIENTS or found["lost_commands"] or found["doubled_commands"]:
        return False
    _, settled_mb, _, last_mb = found["memory_by_quarter_mb"]
    kept_pace = found["commands_per_s"] >= LEAST_RATE_SHARE * COMMANDS_PER_S
    return span_s < FULL_S or (kept_pace and last_mb - settled_mb <= MOST_GROWTH_MB)


if __name__ == "__main__":
    sys.exit(not main())
