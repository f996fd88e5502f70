"""Each parser, with files to start from. It may refuse anything, but only with its own error."""

import io
import json
import re
import shutil
import struct
import warnings
import zipfile
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cache
from pathlib import Path

import numpy as np
import openpyxl
import scipy.io
from support import DATA, ROOT

from acdc_cosim.errors import InputError, InputWarning
from acdc_cosim.formats.cases import load_case, read_case
from acdc_cosim.formats.load_duration import read_load_duration
from acdc_cosim.formats.matlab.script import read_variables
from acdc_cosim.formats.scalings import read_scalings
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.formats.schemes import SchemesFile, checked_schemes
from acdc_cosim.formats.text import read_text
from acdc_cosim.runtime.messages import Message

PART = b"\n--- part ---\n"


@dataclass(frozen=True)
class Target:
    read: Callable[[bytes, Path], object]
    seeds: Callable[[], list[bytes]]
    refusal: type[Exception] = InputError

    def accepts(self, data, folder):
        """Raises whatever a user would see as a traceback, or as another's warning."""
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            warnings.simplefilter("ignore", InputWarning)
            warnings.simplefilter("ignore", ResourceWarning)
            try:
                self.read(data, folder)
            except self.refusal as error:
                assert str(error)
                return False
        return True


def furnish(folder):
    """With the files that the seeds name."""
    for name in "small.m", "wind.csv", "stagg_ac.m", "stagg_dc.m", "psse/grid33.raw":
        shutil.copy(DATA / name, folder)


def _saved(folder, name, data):
    (folder / name).write_bytes(data)
    return folder / name


def _files(*patterns, under=DATA):
    return [path.read_bytes() for pattern in patterns for path in sorted(under.glob(pattern))]


@cache
def _network(name):
    return read_case(name)


def _text(data, folder):
    read_text(_saved(folder, "any.txt", data))


def _texts():
    words = {"cp1252": "Süd", "cp1250": "Łódź", "cp1251": "Ветер", "cp932": "風力"}
    words |= dict.fromkeys(["utf-8-sig", "utf-16", "utf-16-be", "utf-32"], "Süd")
    return [f"{word};1\r\n{word} 2\r".encode(encoding) for encoding, word in words.items()]


def _table(name):
    def read(data, folder):
        from acdc_cosim.formats.profile import ProfileFile

        path = _saved(folder, name, data)
        with suppress(InputError):
            read_load_duration(path)
        with suppress(InputError):
            read_scalings(path, _network("stagg5"))
        file = ProfileFile(path)
        file.window(file.column(file.names[-1]), None, 600, 0)

    return read


def _tables():
    return [*_files("wind.csv", "v1/scalings.csv")]


def _toml(data, folder):
    path = _saved(folder, "any.toml", data)
    if b"schemes_version" in data:
        file = SchemesFile.read(path)
        checked_schemes(file.at_its_dispatch(_network("hamzah30")), file.source, file.keys.scheme)
    elif b"case_version" in data:
        load_case(path, folder)
    else:
        read_scenario(path.name, within=folder).to_document()


def _tomls():
    bundled = _files("scenarios/*.toml", "networks/stagg5*.toml", under=ROOT / "cases")
    return _files("*.toml", "v1/*.toml") + bundled


def _matlab(suffix):
    def read(data, folder):
        path = _saved(folder, f"any{suffix}", data)
        if b"baseMVAac" in data:
            load_case(folder / "stagg_ac.m", dc=path)
        else:
            load_case(path)

    return read


def _scripts():
    code = (
        b"define_constants;\nk = [1 -2^2 sqrt(4)] .* (1:3);\nif k(1, end)\n"
        b"mpc.bus(:, [PD QD]) = mpc.bus(:, PD:QD) / 1e3;\nelse, disp('no'); end\n%{\nx\n%}\n"
    )
    return [*_files("*.m"), (DATA / "small.m").read_bytes() + code]


def _mat_files():
    seeds = []
    for path in sorted(DATA.glob("*.m")):
        fields = {"version": "2"}
        for name, variable in read_variables(path).items():
            with suppress(InputError):
                fields[name] = variable.numbers()
        for values, packed in ({"mpc": fields}, False), (fields, False), (fields, True):
            scipy.io.savemat(file := io.BytesIO(), values, do_compression=packed)
            seeds.append(b"MATLAB 5.0".ljust(116) + file.getvalue()[116:])  # without the date
    return seeds


def _psse(data, folder):
    raw, _, dyr = data.partition(PART)
    path = _saved(folder, "any.raw", raw) if raw else folder / "grid33.raw"
    load_case(path, dyr=_saved(folder, "any.dyr", dyr) if dyr else None)


def _raws():
    dyr, raws = PART + (DATA / "psse/grid.dyr").read_bytes(), _files("psse/*.raw")
    return [*raws, dyr, raws[0] + dyr]


def _messages():
    whole = Message({"tag": [1, 2], "a": {"b": None}}, {"x": np.ones(2), "y": np.zeros(0)})
    return [Message().encode(), whole.encode()]


TARGETS = {
    "psse": Target(_psse, _raws),
    "matlab": Target(_matlab(".m"), _scripts),
    "mat": Target(_matlab(".mat"), _mat_files),
    "toml": Target(_toml, _tomls),
    "csv": Target(_table("any.csv"), _tables),
    "text": Target(_text, _texts),
    "message": Target(lambda data, _: Message.decode_foreign(data), _messages, ValueError),
}
