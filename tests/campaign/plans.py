"""The runs that a campaign breaks, each with what a client asks of it."""

from dataclasses import dataclass

from acdc_cosim.runtime.run_file import Recording


@dataclass(frozen=True)
class Plan:
    scenario: str
    steps: int
    commands: dict  # by step: values to hold, or None to release a signal
    options: tuple = ()

    @property
    def arguments(self):
        return self.scenario, f"--steps={self.steps}", *self.options

    def drive(self, client, acknowledged):
        """From wherever the run stands, up to its last step, so that a fault finds it alive.

        What its file has already is left out.
        """
        known = {
            at for at, by, _ in Recording(client.status().run_file).commands() if by == "client"
        }
        for step, values in self.commands.items():
            if step in known:
                continue
            if ahead := step - client.status().steps:
                client.step(ahead)
            held = {name: value for name, value in values.items() if value is not None}
            receipt = client.set(held, release=values.keys() - held.keys())
            acknowledged[receipt.step] = held
        if ahead := self.steps - 1 - client.status().steps:
            client.step(ahead)


STEADY = {
    0: {"converter.1.p_set_mw": -50},
    5: {"branch.9.in_service": 0},
    11: {"converter.1.p_set_mw": None, "wind.1.available_mw": 120},
    17: {"branch.9.in_service": None},
    26: {"hpfc.1.in_service": 0},
    31: {"hpfc.1.in_service": None, "wind.1.available_mw": None},
}
PLANS = {
    "steady": Plan("demo", 40, STEADY),
    "monolithic": Plan("demo", 40, STEADY, ("--monolithic",)),
    "dynamic": Plan(
        "converter-trip", 80, {10: {"converter.1.q_set_mvar": 30}, 50: {"load.1.p_set_mw": 900}}
    ),
    "schemes": Plan(
        "wind-trip", 30, {3: {"load.1.p_set_mw": 950}, 20: {"branch.11.in_service": None}}
    ),
    "horizon": Plan("look-ahead", 12, {4: {"wind.1.available_mw": 9}}),
}
