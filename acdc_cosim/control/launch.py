"""A run with everything that its scenario couples to it."""

from ..formats.federation_keys import FederationKeys
from ..formats.scenario import Scenario
from ..runtime.helics_config import Config
from ..runtime.supervisor import Run


def prepare_run(
    scenario: Scenario,
    *,
    monolithic: bool = False,
    paused: bool = False,
    insecure: bool = False,
    connection: Config | None = None,
) -> Run:
    """Checks all that can be checked before a file is made or a port taken."""
    run = Run(
        scenario, monolithic=monolithic, paused=paused, insecure=insecure, connection=connection
    )
    if scenario.settings.peer or scenario.settings.peers:
        from ..runtime.peers import Gateway  # loads HELICS

        keys = scenario.settings.federation or FederationKeys()
        run.attach(Gateway(run, connection["broker_address"] if connection else keys.address))
    if scenario.settings.modbus:
        from .modbus import ModbusServer

        run.attach(ModbusServer(run))
    return run
