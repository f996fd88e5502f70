"""The folder of `serve`, and which scenarios a client may start from it."""

import os
from pathlib import Path

from ..errors import InputError
from ..formats.scenario import Scenario
from ..formats.scenario_file import read_scenario
from . import limits, uploads
from .wire import LimitError, RoleError

# The sections that make a run listen, connect, or wait for a program from outside.
_NETWORKED = "modbus", "peer", "peers", "federation"


class DataFolder:
    """With `allow_listeners`, scenarios that are no uploads may use the network."""

    def __init__(self, path: Path, *, allow_listeners: bool = False) -> None:
        if not path.is_dir():
            raise InputError(f"{path}: there is no such folder")
        self.path, self._allow_listeners = path.resolve(), allow_listeners
        self.runs, self.uploads = self.path / "runs", uploads.Uploads(self.path)

    def require_outside(self, secret: Path) -> None:
        """A client can name any file in here as a profile, and see some of it in the error."""
        if secret.resolve().is_relative_to(self.path):
            raise InputError(
                f"{secret}: this lies in the data folder, which clients can read; "
                "move it, or name another folder with --data"
            )

    def scenario(self, name: str, steps: int | None) -> Scenario:
        if not name:
            raise InputError("name a scenario, such as 'demo'")
        _require_few(steps or 0)
        try:
            scenario = read_scenario(name, steps, within=self.path)
        except InputError as error:
            is_mistaken = self.uploads.has(name) and not (self.path / name).exists()
            hint = f"; did you mean '{uploads.FOLDER}/{name}'?" * is_mistaken
            raise InputError(self._relative(error) + hint) from None
        _require_few(scenario.steps)
        self._require_no_network(scenario)
        return scenario

    def _require_no_network(self, scenario: Scenario) -> None:
        is_upload = not scenario.source or self.uploads.holds(scenario.source.path)
        if self._allow_listeners and not is_upload:
            return
        cause = (
            "an uploaded scenario may not use the network"
            if is_upload
            else "this uses the network, and the server was started without --allow-listeners"
        )
        for key in _NETWORKED:
            if getattr(scenario.settings, key):
                raise RoleError(self._relative(scenario.error((key,), cause)))

    def _relative(self, error: InputError) -> str:
        """Files by the names that the client knows."""
        return str(error).replace(f"{self.path}{os.sep}", "")


def _require_few(steps: int) -> None:
    if steps > limits.STEPS:
        raise LimitError(f"a run on this server has up to {limits.STEPS} steps, not {steps}")
