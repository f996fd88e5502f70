"""Shared by the tests of plain peers."""

from importlib.util import find_spec
from pathlib import Path

LOOP = """
[[peer]]
name = "town"
publish = [{ key = "v", signal = "bus.5.vm_pu" }]
subscribe = [{ key = "p", signal = "load.4.p_set_mw" }]
"""


def helics_program(name):
    """The binary itself: killing the script of that name would leave it running."""
    return Path(find_spec("helics").origin).parent / "install/bin" / name
