"""Monolithic runs in this process, of scenarios with steps of 10 s."""

from functools import cached_property

from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.runtime.recorder import new_run_file
from acdc_cosim.runtime.run_file import Recording
from acdc_cosim.runtime.supervisor import Run

from .processes import DEADLINE_S
from .stepping import write_scenario


def event(step, line):
    return f"[[event]]\ntime_s = {10 * step}\n{line}\n"


def hold(step, name, value):
    return event(step, f"set = {{'{name}' = {value}}}")


def release(step, name):
    return event(step, f"release = ['{name}']")


class Played:
    """`commands` are a client's, by step."""

    def __init__(self, path, folder, commands=None, steps=None):
        self.run = run = Run(read_scenario(path, steps), monolithic=True, paused=True)
        run.start(new_run_file(folder, "run"))
        for step, command in (commands or {}).items():
            run.step(step - run.status().steps)
            run.submit(command)
        run.resume()
        self.status = run.wait(lambda _: False, DEADLINE_S)
        assert self.status.state == "finished", self.status.error
        self.file = Recording(self.status.run_file)

    @cached_property
    def values(self):
        return self.file.read()

    def __getitem__(self, name):
        return self.values[name].tolist()

    def steps_of(self, kind):
        return [each.step for each in self.file.events() if each.kind == kind]

    def texts(self, kind):
        return [each.text for each in self.file.events() if each.kind == kind]


def played(folder, *parts, commands=None, steps=6, case="stagg5-mtdc"):
    return Played(write_scenario(folder, "".join(parts), case, steps, step_s=10), folder, commands)
