"""A federate that only passes empty messages, as ours would in steps of so many exchanges.

`python empty_federate.py PLAN`, where the JSON plan has its HELICS `config`, the `readers` of each
of its keys if it is to send commands, and for each step what it does in turn. It prints how long
each step took, and how many messages it sent in it.
"""

import json
import sys
import time
from pathlib import Path

import helics

TICKS_PER_S = 1_000_000


class OnSubTicks:
    def __init__(self, federate: object, config: dict) -> None:
        self._federate = federate
        self._outputs, self._inputs = (
            {each["key"]: find(federate, each["key"]) for each in config[part]}
            for part, find in (
                ("publications", helics.helicsFederateGetPublication),
                ("subscriptions", helics.helicsFederateGetInputByTarget),
            )
        )

    def wait(self, tick: int) -> None:
        helics.helicsFederateRequestTime(self._federate, tick / TICKS_PER_S)

    def send(self, key: str) -> None:
        helics.helicsPublicationPublishDouble(self._outputs[key], 1.0)

    def read(self, key: str) -> None:
        assert helics.helicsInputGetDouble(self._inputs[key]) == 1


class ByCommands:
    def __init__(self, federate: object, readers: dict[str, list[str]]) -> None:
        self._federate, self._readers, self._unread = federate, readers, set()

    def wait(self, tick: int) -> None:
        pass

    def send(self, key: str) -> None:
        for reader in self._readers[key]:
            helics.helicsFederateSendCommand(self._federate, reader, key)

    def read(self, key: str) -> None:
        while key not in self._unread:
            self._unread.add(helics.helicsFederateWaitCommand(self._federate))
        self._unread.remove(key)


def main(plan: dict) -> None:
    federate = helics.helicsCreateValueFederateFromConfig(json.dumps(config := plan["config"]))
    link = ByCommands(federate, r) if (r := plan["readers"]) else OnSubTicks(federate, config)
    steps = [[(getattr(link, verb), what) for verb, what in step] for step in plan["steps"]]
    helics.helicsFederateEnterExecutingMode(federate)
    times_s = []
    for step in steps:
        start_s = time.perf_counter()
        for do, what in step:
            do(what)
        times_s.append(time.perf_counter() - start_s)
    helics.helicsFederateDisconnect(federate)
    sent = [sum(do == link.send for do, _ in step) for step in steps]
    print(json.dumps({"times_s": times_s, "sent": sent}))


if __name__ == "__main__":
    main(json.loads(Path(sys.argv[1]).read_text()))
