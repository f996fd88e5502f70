"""The actions of `ctl` on what a server keeps: `runs`, `upload` and `fetch`."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

from ..control.client import Client
from ..control.limits import UPLOAD_SUFFIXES
from ..errors import InputError
from ..report.console import json_text, show, table


def list_runs(client: Client, arguments: Namespace) -> bool:
    runs = list(client.runs())
    if arguments.json:
        print(json_text({"runs": [asdict(run) for run in runs]}))
    elif runs:
        rows = [(run.run_id, run.state, f"{run.steps} of {run.total_steps}") for run in runs]
        show(table(None, ["run", "state", "steps"], rows, left=3))
    else:
        print("no run has been started")
    return True


def upload(client: Client, arguments: Namespace) -> bool:
    stored = []
    for name, path in _named(arguments.paths).items():
        stored.append(client.upload(path, name, overwrite=arguments.overwrite))
        if not arguments.json:
            show(stored[-1])
    if arguments.json:
        print(json_text({"paths": stored}))
    return True


def fetch(client: Client, arguments: Namespace) -> bool:
    path = str(client.fetch(arguments.path, overwrite=arguments.overwrite))
    show(json_text({"run_file": path}) if arguments.json else path, fit=False)
    return True


def _named(paths: Sequence[Path]) -> dict[str, Path]:
    """By their names on the server."""
    named: dict[str, Path] = {}
    for path in paths:
        if not path.exists():
            raise InputError(f"{path}: there is no such file")
        for name, file in _files_in(path).items() if path.is_dir() else [(path.name, path)]:
            if named.setdefault(name, file) != file:
                raise InputError(f"{named[name]} and {file} would both be stored as {name}")
    return named


def _files_in(folder: Path) -> dict[str, Path]:
    """A folder keeps its layout, as a scenario's paths rely on that."""
    files = {
        "/".join((folder.resolve().name, *parts)): path
        for path in sorted(folder.rglob("*"))
        if path.suffix.lower() in UPLOAD_SUFFIXES and path.is_file()
        for parts in [path.relative_to(folder).parts]
        if not any(part.startswith(".") for part in parts)
    }
    if not files:
        raise InputError(f"{folder}: there is no scenario, case or profile in it")
    return files
