from contextlib import ExitStack

import pytest
from support.plc import bench_of
from support.stepping import write_scenario


@pytest.fixture
def serve(tmp_path):
    """Starts a paused run with these keys under [modbus]."""
    with ExitStack() as stack:

        def start(keys, steps=1000):
            body = f"[modbus]\nlisten = 0\n{keys}"
            scenario = write_scenario(tmp_path, body, "stagg5-mtdc", steps, step_s=1)
            return stack.enter_context(bench_of(scenario, tmp_path))

        yield start
