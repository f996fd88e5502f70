import subprocess
from contextlib import suppress

import psutil
import pytest

from acdc_cosim.runtime.broker import Broker


@pytest.fixture
def start():
    """Starts any program, and ends what is left of it."""
    started = []

    def start(*command, **options):
        output = {"stdout": subprocess.PIPE, "stderr": subprocess.STDOUT, "text": True}
        started.append(subprocess.Popen(list(map(str, command)), **output, **options))
        return started[-1]

    yield start
    for process in started:
        with process, suppress(psutil.NoSuchProcess):
            if process.poll() is None:
                for child in psutil.Process(process.pid).children(recursive=True):
                    with suppress(psutil.NoSuchProcess):
                        child.kill()
                process.kill()


@pytest.fixture
def broker():
    """Makes a broker for so many federates, with none of the options that we give our own."""
    made = []

    def make(federates):
        made.append(Broker(federates))
        return made[-1]

    yield make
    for each in made:
        each.abort()
        each.close()
