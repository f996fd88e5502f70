"""`python -m fuzz PARSER MINUTES`: coverage-guided fuzzing, for that much processor time.

The corpus, and one input for each way to fail, are kept under build/fuzz.
"""

import os
import resource
import signal
import sys
import time
import traceback
from pathlib import Path
from random import Random

import atheris

from acdc_cosim.runtime.environment import ONE_THREAD

os.environ.update(ONE_THREAD)

with atheris.instrument_imports(include=["acdc_cosim"]):
    from .damage import damaged
    from .targets import TARGETS, furnish

_HANG_S = 10
_MEMORY_BYTES = 2 * 2**30
_LONGEST_BYTES = 16_384


class Hang(BaseException):
    """Beyond the reach of a parser's `except Exception`."""


class Campaign:
    def __init__(self, name, minutes):
        self.name, self.target, self.minutes = name, TARGETS[name], minutes
        self.folder = Path("build/fuzz", name).resolve()
        self.corpus, self.scratch = self.folder / "corpus", self.folder / "scratch"
        for each in self.corpus, self.scratch:
            each.mkdir(parents=True, exist_ok=True)
        furnish(self.scratch)
        for number, seed in enumerate(self.target.seeds()):
            (self.corpus / f"seed-{number}").write_bytes(seed)
        self.runs, self.accepted, self.failures = 0, 0, set()
        self.start_s = time.process_time()

    def try_one(self, data):
        self.runs += 1
        signal.setitimer(signal.ITIMER_PROF, _HANG_S)
        try:
            self.accepted += self.target.accepts(data, self.scratch)
        except (Exception, Hang) as error:
            self._keep(data, error)
        if (spent := (time.process_time() - self.start_s) / 60) >= self.minutes:
            print(
                f"{self.name}: {spent:.1f} CPU minutes, {self.runs} inputs, "
                f"{self.accepted} accepted, {len(self.failures)} failures",
                flush=True,
            )
            os._exit(bool(self.failures))  # libFuzzer itself can only count wall time

    def _keep(self, data, error):
        frames = traceback.extract_tb(error.__traceback__)
        last = [frames[0], *(frame for frame in frames if "acdc_cosim" in frame.filename)][-1]
        failure = f"{type(error).__name__}-{Path(last.filename).stem}-{last.lineno}"
        if failure not in self.failures:
            self.failures.add(failure)
            (self.folder / failure).write_bytes(data)
            print(f"{self.folder / failure}: {error!r:.200}", flush=True)


def _mutated(data, most_bytes, seed):
    random = Random(seed)
    if random.random() < 0.7:
        return damaged(data, random)[:most_bytes]
    return atheris.Mutate(data, most_bytes)


def _hang(*_):
    raise Hang


def main(name, minutes):
    campaign = Campaign(name, float(minutes))
    signal.signal(signal.SIGPROF, _hang)
    resource.setrlimit(resource.RLIMIT_DATA, (_MEMORY_BYTES, _MEMORY_BYTES))
    options = [
        f"-max_len={_LONGEST_BYTES}",
        "-verbosity=0",
        "-mutate_depth=2",
        f"-artifact_prefix={campaign.folder}/",
    ]
    arguments = [sys.argv[0], str(campaign.corpus), *options]
    atheris.Setup(arguments, campaign.try_one, custom_mutator=_mutated)
    atheris.Fuzz()


main(*sys.argv[1:])
