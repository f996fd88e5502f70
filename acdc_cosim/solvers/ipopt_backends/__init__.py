"""Two builds of Ipopt behind one interface. Each is loaded when it is first used."""

import os
from functools import cache

from ...errors import InputError, unknown
from .interface import Backend

CHOICE = "ACDC_COSIM_IPOPT"  # the environment variable
NAMES = ("casadi", "cyipopt")


def chosen_backend() -> Backend:
    """Unless one is asked for, CasADi's, which is faster, or cyipopt's where that does not load."""
    name = os.environ.get(CHOICE, "")
    if name and name not in NAMES:
        raise InputError(f"{CHOICE}: {unknown('Ipopt', name, NAMES)}")
    return _loaded(name)


@cache
def _loaded(name: str) -> Backend:
    if name != "cyipopt":
        from .in_casadi import CasadiIpopt

        try:
            return CasadiIpopt()
        except OSError as error:
            if name:
                raise InputError(f"{CHOICE}: CasADi's Ipopt does not load: {error}") from None
    from .in_cyipopt import solve

    return solve
