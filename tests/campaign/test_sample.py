import sys
from functools import cache
from signal import SIGKILL, SIGSTOP

import pytest

from .trial import trial, unbroken

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="knows processes by Linux's names")


@pytest.fixture(scope="module")
def reference(tmp_path_factory):
    return cache(lambda name: unbroken(name, tmp_path_factory.mktemp(name)))


@pytest.mark.parametrize(
    ("name", "seed", "victim", "fault"),
    [
        ("steady", 0, "supervisor", SIGKILL),
        ("steady", 5, "supervisor", SIGSTOP),
        ("dynamic", 7, None, SIGKILL),
    ],
)
def test_a_fault_loses_nothing(tmp_path, reference, name, seed, victim, fault):
    outcome = trial(name, seed, tmp_path, reference(name), victim=victim, fault=fault)
    assert outcome.steps > 0
