"""Federates as plain objects, stepped without a broker."""

from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.commands import Command, Rules
from acdc_cosim.runtime.signals import Signals, federates_of
from acdc_cosim.runtime.single_process import SingleProcess
from acdc_cosim.runtime.step_record import step_columns


def write_scenario(folder, body="", case="two-area-mtdc", steps=4, step_s=300):
    path = folder / "scenario.toml"
    head = (
        f"scenario_version = 1\ncase = '{case}'\nstep_s = {step_s}\nduration_s = {steps * step_s}\n"
    )
    path.write_text(head + body)
    return path


class Stepper:
    def __init__(self, scenario, *, monolithic=False):
        self.scenario = scenario = read_scenario(scenario)
        self.rules = Rules(scenario, Signals(scenario))
        self.orders = self.rules.first_orders
        self.engine = (
            SingleProcess.monolithic(scenario)
            if monolithic
            else SingleProcess(scenario, federates_of(scenario))
        )
        self.engine.start()

    def step(self, holds=None, **command):
        """The step's columns; `failure`, `events` and `reports` tell the rest."""
        for each in self.rules.events.get(self.orders.step, []):
            self.orders = self.orders.after(each)
        if holds or command:
            checked = self.rules.checked(Command(holds or {}, **command), self.orders)
            self.orders = self.orders.after(checked)
        self.reports = self.engine.step(self.orders)
        self.orders = self.orders.following()
        reports = self.reports.values()
        self.failure = next((report.failure for report in reports if report.failure), None)
        self.events = [kind for report in reports for kind, _ in report.events]
        return step_columns(self.scenario.network, self.reports)[1]
