"""Each parser, with files to start from. It may refuse anything, but only with its own error."""

import io
import shutil
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time
from functools import cache
from pathlib import Path
from zipfile import ZIP_DEFLATED, ZipFile, ZipInfo

import numpy as np
import openpyxl
import scipy.io
from support import DATA, ROOT

from acdc_cosim.errors import InputError, InputWarning
from acdc_cosim.formats.cases import load_case, read_case
from acdc_cosim.formats.load_duration import read_load_duration
from acdc_cosim.formats.matlab.script import read_variables
from acdc_cosim.formats.profile import ProfileFile
from acdc_cosim.formats.scalings import read_scalings
from acdc_cosim.formats.scenario_file import read_scenario
from acdc_cosim.formats.schemes import SchemesFile, checked_schemes
from acdc_cosim.formats.table_keys import TableKeys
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


def _profile(path):
    choice = path.stat().st_size  # so that changes to a file also try other settings
    keys = TableKeys(
        time_zone=[None, "Europe/Berlin", "America/Havana"][choice % 3],
        date_order=[None, None, "month_first", "year_first"][choice % 4],
        decimal=[None, None, None, ",", "."][choice % 5],
    )
    file = ProfileFile(path, keys)
    start = [None, datetime(2020, 10, 25, 2, 30)][choice % 7 // 6]
    times_s, values = file.window(file.column(file.names[-1]), start, choice % 11 * 300, 900)
    assert np.isfinite(values).all() and (np.diff(times_s) > 0).all()


def _table(data, folder):
    path = _saved(folder, "any.csv", data)
    if b"demand" in data:
        read_scalings(path, _network("stagg5"))
    elif b"load" in data:
        assert np.isfinite(read_load_duration(path).hours).all()
    else:
        _profile(path)


def _tables():
    hours = "".join(f"2020,10,{25 + n // 25},{n % 25 + 1},{n}\n" for n in range(49))
    texts = [
        f"Year,Month,Day,Period,1\n{hours}",
        f"Year,Month,Day,Hour,load\n{hours}",
        "Süd\n\nDatum;Zeit;kW\n25.10.2020;02:00;1.234,5\n25.10.2020;02:00;\n25.10.20;3:00;7\nSum;;8",
        'sep=|\nTime (UTC)|a|a\n|10|80\n"Oct 25, 2020 1:00 PM"|1|2\n10/26/20 24:00+01:00|3|4\n',
        "name,v,v\nheight,10,80\n2020-03-29 01:00 CET,1,2\n20200329T0300+0200,3,4\n",
        "time_s\tx\n0\t1\n600\t2\n1200\tn/a\n3600\t1e3\n",
        "date,x\n43831,1\n43831.5,2\n",
        "hours,load_mw\n0,300\n2190,200\n8760,100\n",
        "share;load\n25%;300\n75%;100,5\n",
        "demand\n1,05\n\n1\n",
    ]
    return [*_files("wind.csv", "v1/scalings.csv"), *map(str.encode, texts)]


def _workbook(data, folder):
    """Changes to packed bytes only break their checksums, so most inputs list the parts' text."""
    if not data.startswith(b"PK"):
        with ZipFile(file := io.BytesIO(), "w") as packed:
            listed = (part.partition(b"\n") for part in data.split(PART))
            parts = {
                name[:99].decode("latin-1").replace("\0", "") or "a": text
                for name, _, text in listed
            }
            for name, text in parts.items():
                packed.writestr(ZipInfo(name), text)
        data = file.getvalue()
    _profile(_saved(folder, "any.xlsx", data))


def _workbooks():
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "kW"])
    for hour, value in enumerate([1.5, "2,5", None, 4]):
        book.active.append([datetime(2020, 10, 25), time(hour), value])
    book.save(file := io.BytesIO())
    with ZipFile(file) as packed, ZipFile(lean := io.BytesIO(), "w") as copy:
        names = [
            name for name in packed.namelist() if not name.startswith(("docProps", "xl/theme"))
        ]
        for name in names:
            copy.writestr(ZipInfo(name), packed.read(name), ZIP_DEFLATED)
        listed = PART.join(name.encode() + b"\n" + packed.read(name) for name in names)
    return [listed, lean.getvalue()]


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
    profiled = b"""scenario_version = 1\ncase = "small.m"\nstep_s = 600\nduration_s = 1800
start = "1.3.2020 0:10"\ntime_zone = "Europe/Berlin"\n[[add.wind]]\nbus = 10\nrating_mw = 50
[[wind]]\nfarm = 1\nfile = "wind.csv"\ncolumn = "north_mw"\nunit = "kW"\nencoding = "cp1250"
max_gap_s = 900\n[[load]]\nfile = "WIND.csv"\ncolumn = "speed_m_s"\nfull_scale = "peak"\n"""
    return [*_files("*.toml", "v1/*.toml"), *bundled, profiled]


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
    "csv": Target(_table, _tables),
    "xlsx": Target(_workbook, _workbooks),
    "text": Target(_text, _texts),
    "message": Target(lambda data, _: Message.decode_foreign(data), _messages, ValueError),
}
