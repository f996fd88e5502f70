"""A fixture for users' own tests. Every pytest run loads this, so the rest loads on first use."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from .control.client import Client


@pytest.fixture
def acdc_federation(tmp_path: Path) -> Iterator[Callable[..., "Client"]]:
    """Call it with a scenario's name or path to get a `Client` of a run that is paused at step 0.

    It also takes `steps`, `speed`, `monolithic` and `timeout_s`. The run ends with the test.
    """
    from .control.private_run import private_run

    with ExitStack() as runs:

        def start(scenario: str | Path = "demo", **options: Any) -> "Client":
            return runs.enter_context(private_run(scenario, tmp_path, **options))

        yield start
