"""The files from which `helics run` starts a federation."""

import shlex
from collections.abc import Sequence

from ..formats.address import is_loopback
from ..formats.scenario import Scenario
from .helics_config import SUPERVISOR, Config, connection, federate_config, supervisor_config
from .signals import federates_of

RUNNER = "runner.json"


def runner_files(
    scenario: Scenario, run_arguments: Sequence[str], host: str, port: int
) -> dict[str, Config]:
    """By file name. The scenario's outside federates get a configuration, but are not started."""
    members, keys = federates_of(scenario), scenario.settings.federation
    ours = [name for name in members if not (keys and name in keys.outside)]
    configs = {SUPERVISOR: supervisor_config(members)} | {n: federate_config(n) for n in members}
    insecure = [] if is_loopback(host) else ["--insecure"]
    broker = [f"--federates={len(configs)}", f"--port={port}", f"--local_interface={host}"]
    commands = {"broker": ["helics_broker", *broker, "--disable_timer"]}
    for name in SUPERVISOR, *ours:
        outside = (word for each in ours for word in ("--outside", each))
        what = ["run", *run_arguments, *outside] if name == SUPERVISOR else ["federate", name]
        commands[name] = ["acdc-cosim", *what, "--config", f"{name}.json", *insecure]
    started = [
        {"name": name, "directory": ".", "host": "localhost", "exec": shlex.join(command)}
        for name, command in commands.items()
    ]
    files = {f"{name}.json": each | connection(host, port, host) for name, each in configs.items()}
    return files | {RUNNER: {"name": scenario.name, "federates": started}}
