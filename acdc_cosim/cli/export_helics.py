"""`export-helics`."""

import json
import os
import shlex
from argparse import Namespace
from pathlib import Path

from ..control.launch import prepare_run
from ..errors import InputError
from ..formats.address import listening_address
from ..formats.federation_keys import DEFAULT_BROKER, FederationKeys
from ..formats.scenario_file import read_scenario
from ..runtime.helics_config import connection
from ..runtime.runner_files import RUNNER, runner_files


def export_helics(arguments: Namespace) -> bool:
    folder, scenario = arguments.folder, read_scenario(arguments.scenario, arguments.steps)
    keys = scenario.settings.federation or FederationKeys()
    address = arguments.broker or keys.listen or DEFAULT_BROKER
    host, port = listening_address(address, insecure=arguments.insecure)
    if not port or host == "0.0.0.0":
        raise InputError(f"federates cannot find a broker at {address}; give one with --broker")
    # What it refuses, it would refuse later.
    prepare_run(scenario, insecure=arguments.insecure, connection=connection(host, port))
    given = arguments.scenario
    if Path(given).is_file():  # so that both can move together
        given = str(Path(os.path.relpath(Path(given).resolve(), folder.resolve())))
    steps = ["--steps", str(arguments.steps)] if arguments.steps else []
    files = runner_files(scenario, [given, *steps], host, port)
    for name in files:
        if (folder / name).exists() and not arguments.overwrite:
            raise InputError(f"{folder / name} exists already; pass --overwrite to replace it")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        for name, content in files.items():
            (folder / name).write_text(json.dumps(content, indent=2) + "\n", encoding="utf-8")
    except OSError as error:
        raise InputError(f"{error.filename}: {error.strerror}") from None
    print(f"Start it with: helics run --path {shlex.quote(str(folder / RUNNER))}")
    for name in keys.outside:
        print(f"Start '{name}' yourself, or add it to that file; it can load {name}.json")
    for peer in scenario.settings.peer:
        print(f"Start the peer '{peer.name}' yourself, or add it to that file")
    return True
