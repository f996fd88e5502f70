"""The gateway's federate on the peers' broker. Any of its calls may block for ever."""

import uuid
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from ...errors import RunError, listing, suggestion
from ..broker import QUIET, helics
from .channel import Channel
from .plan import Plan
from .units import contradicts

_END_OF_TIME_S = 9e9  # HELICS puts a federate that has left just beyond this


class PeerLink:
    def __init__(self, plan: Plan, network_options: str) -> None:
        self._plan = plan
        info = helics.helicsCreateFederateInfo()
        helics.helicsFederateInfoSetCoreTypeFromString(info, plan.keys.core_type)
        helics.helicsFederateInfoSetCoreName(info, f"gateway-{uuid.uuid4()}")
        helics.helicsFederateInfoSetCoreInitString(info, f"--federates=1 {network_options} {QUIET}")
        helics.helicsFederateInfoSetFlagOption(info, helics.HELICS_FLAG_UNINTERRUPTIBLE, True)
        quiet = helics.HELICS_PROPERTY_INT_LOG_LEVEL, helics.HELICS_LOG_LEVEL_NO_PRINT
        helics.helicsFederateInfoSetIntegerProperty(info, *quiet)
        self._federate = federate = helics.helicsCreateValueFederate(plan.keys.name, info)
        self._core = helics.helicsFederateGetCore(federate)
        # No units are declared, or HELICS would convert some values a second time.
        self._types = {key: channel.type for key, channel in plan.outputs.items()}
        self._types[plan.solved_key] = "double"
        self._outputs = {
            key: helics.helicsFederateRegisterGlobalTypePublication(federate, key, kind, "")
            for key, kind in self._types.items()
        }
        self._inputs = {
            channel: helics.helicsFederateRegisterSubscription(federate, channel.key, "")
            for peer in plan.peers
            for channel in peer.inputs
        }
        self._names: dict[int, str] = {}  # of the federates, by id

    def members(self) -> list[str]:
        """The other federates that have joined."""
        joined = [each["attributes"] for each in self._ask("root", "current_state")["federates"]]
        self._names = {each["id"]: each["name"] for each in joined}
        return [name for name in self._names.values() if name != self._plan.keys.name]

    def start(self) -> None:
        """Returns when every federate is ready to run."""
        for peer in self._plan.peers:  # or one that only listens could hang unnoticed
            helics.helicsFederateAddDependency(self._federate, peer.name)
        helics.helicsFederateEnterInitializingMode(self._federate)
        self.members()
        if faults := self._wiring_faults():
            raise RunError(listing(faults, separator="\n"))
        helics.helicsFederateEnterExecutingMode(self._federate)

    def publish(self, values: Mapping[str, Sequence[float]]) -> None:
        for key, numbers in values.items():
            output, kind = self._outputs[key], self._types[key]
            if kind == "double":
                helics.helicsPublicationPublishDouble(output, numbers[0])
            elif kind == "complex":
                helics.helicsPublicationPublishComplex(output, complex(*numbers))
            else:
                helics.helicsPublicationPublishVector(output, list(numbers))

    def advance(self, time_s: float) -> None:
        try:
            granted_s = helics.helicsFederateRequestTime(self._federate, time_s)
        except helics.HelicsException as error:
            raise RunError(f"a peer or its broker has raised an error: {error}") from None
        if granted_s > _END_OF_TIME_S:
            raise RunError("the peers' broker has ended the federation")

    def read(self, channel: Channel) -> list[float] | None:
        """None unless a value has come since the last call."""
        source = self._inputs[channel]
        if not helics.helicsInputIsUpdated(source):
            return None
        # As a vector, because HELICS reads any length as a double or a complex without a word.
        numbers = helics.helicsInputGetVector(source)
        kind = helics.helicsInputGetPublicationType(source)
        is_complex = kind == "complex" or (kind, channel.type) == ("string", "complex")
        return [*numbers, 0.0] if is_complex and len(numbers) == 1 else numbers  # HELICS drops a 0j

    def departed(self) -> list[str]:
        dependencies = self._timing().get("dependencies", [])
        return self._named([each for each in dependencies if each["next"] > _END_OF_TIME_S])

    def laggards(self) -> list[str]:
        """Whom a blocked call waits for. It asks no peer, as a dead one would not answer."""
        timing = self._timing()
        if timing["federate_state"] == "created":
            state = self._ask("root", "current_state")
            cores = {each["attributes"]["id"]: each["state"] for each in state["cores"]}
            members = [each["attributes"] for each in state["federates"]]
            late = [each for each in members if cores.get(each["parent"]) != "init_requested"]
            return [each["name"] for each in late]
        behind = [each for each in timing["dependencies"] if each["next"] <= timing["requested"]]
        # One that has asked for a time waits for another in its turn.
        return self._named([each for each in behind if "request" not in each["state"]] or behind)

    def abort(self) -> None:
        """Every federate's waiting call, ours too, returns with an error."""
        with suppress(helics.HelicsException):
            helics.helicsCoreGlobalError(self._core, 1, b"the acdc-cosim run has failed")

    def leave(self) -> None:
        with suppress(helics.HelicsException):
            helics.helicsFederateDisconnect(self._federate)

    def _wiring_faults(self) -> list[str]:
        """HELICS only warns of a key that nobody has."""
        plan, faults = self._plan, []
        graph = self._ask(plan.keys.name, "data_flow_graph")
        on_offer = [key for key in self._ask("root", "publications") if key not in self._outputs]
        for channel, source in self._inputs.items():
            unit = helics.helicsInputGetInjectionUnits(source)
            if channel.key not in on_offer:
                faults.append(
                    f"no peer publishes '{channel.key}'{suggestion(channel.key, on_offer)}"
                )
            elif contradicts(channel.units[0], unit):
                faults.append(
                    f"'{channel.key}' is published in {unit}, "
                    f"but the scenario takes it to be in {channel.units[0]}"
                )
        for each in graph["publications"]:
            if each["key"] in plan.outputs and not each.get("targets"):
                wanted = self._ask("root", "unconnected_interfaces").get("unknown_publications", [])
                faults.append(
                    f"no peer subscribes to '{each['key']}'{suggestion(each['key'], wanted)}"
                )
        return faults

    def _timing(self) -> dict[str, Any]:
        return self._ask(self._plan.keys.name, "global_time_debugging")

    def _named(self, federates: list[dict[str, Any]]) -> list[str]:
        return [self._names[each["id"]] for each in federates if each["id"] in self._names]

    def _ask(self, target: str, question: str) -> Any:
        query = helics.helicsCreateQuery(target, question)
        try:
            answer = helics.helicsQueryCoreExecute(query, self._core)
        finally:
            helics.helicsQueryFree(query)
        if isinstance(answer, dict) and "error" in answer:
            raise RunError(f"the peers' broker gives no answer: {answer['error'].get('message')}")
        return answer
