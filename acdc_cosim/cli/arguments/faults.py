"""The options that describe faults."""

from argparse import Action, ArgumentParser, Namespace
from typing import TYPE_CHECKING, Any

from ...errors import InputError

if TYPE_CHECKING:
    from ...network.faults import Fault


class _OfFault(Action):
    """Adds to the latest fault in `faults`. A second bus begins the next."""

    def __call__(self, _: ArgumentParser, given: Namespace, value: Any, flag: Any = None) -> None:
        faults = given.faults = given.faults or [{}]
        if self.const == "bus" and "bus" in faults[-1]:
            faults.append({})
        if self.const == "trip":
            faults[-1].setdefault("trip", []).append(value)
        elif self.const in faults[-1]:
            raise InputError(f"{flag} is given twice for one fault")
        else:
            faults[-1][self.const] = value


def fault_options(command: ArgumentParser) -> None:
    about = "Each further --fault-bus begins another fault, with the options that follow it."
    group = command.add_argument_group("the three-phase fault", about)
    tripped = (
        "what goes out at that time: a branch by its buses, as in 26-29, or an element, as in "
        "branch.3 or generator.2. Give it again for more (default: nothing)"
    )
    for flag, key, kind, metavar, text in (
        ("--fault-bus", "bus", int, "BUS", "where it strikes, at time 0"),
        ("--clear", "clear_s", float, "S", "when it is cleared, in seconds"),
        ("--trip", "trip", str, "NAME", tripped),
        ("--fault-r", "r_pu", float, "PU", "its resistance, on the case's base (default: 0)"),
        ("--fault-x", "x_pu", float, "PU", "its reactance (default: 0)"),
    ):
        options: dict[str, Any] = {"type": kind, "metavar": metavar, "help": text}
        options["required"] = key in ("bus", "clear_s")
        group.add_argument(flag, action=_OfFault, dest="faults", const=key, **options)


def given_faults(arguments: Namespace) -> list["Fault"]:
    from ...network.faults import Fault

    for given in arguments.faults:
        if "clear_s" not in given:
            raise InputError(
                f"the fault at bus {given['bus']} has no --clear; "
                "each fault's options follow its --fault-bus"
            )
    return [Fault(**given) for given in arguments.faults]
