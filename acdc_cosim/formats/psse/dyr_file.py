"""A DYR file, cut into records: `bus 'MODEL' id values /`, over any number of lines."""

import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

from ...errors import InputError
from .. import limits
from .layout import Layout
from .record import Record, before_slash, is_number, read_lines, split_fields, unquoted

CLASSICAL = "GENCLS"
_ROUND = "T'do T''do T'qo T''qo H D Xd Xq X'd"
# Each family's first values, and how many it has in all. Programs differ on the last of some.
_FAMILIES = {
    CLASSICAL: ("H D", 2, 2),
    "GENROU GENROE": (_ROUND, 14, 14),
    "GENSAL GENSAE": ("T'do T''do T''qo H D Xd Xq X'd", 12, 12),
    "GENTRA": ("T'do H D Xd Xq X'd", 8, 9),
    "GENDCO GENTPF GENTPJ GENTPJ1 GENTPJU1": (_ROUND, 14, 19),
    "GENQEC GENQECU GENQEJ GENQEJU": (f"flag {_ROUND}", 17, 17),
}
_MACHINES = {model: family for models, family in _FAMILIES.items() for model in models.split()}
# A user's model has its name after the id, and then six numbers that give its kind and size.
_USER_MODEL, _USER_FIELDS = "USRMDL", 7
_COMMENTS = ("@!", "!", "#")
_TITLE = re.compile(r"""\s*+[^\W\d][^'"]*""")


class DyrFile:
    """`machines` are the records that we can use, each with its model. `others` counts the rest."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.machines: list[tuple[str, Record]] = []
        self.others: Counter[str] = Counter()
        values = 0
        for line, fields in self._records():
            limits.VALUES.check(values := values + len(fields), path)
            self._add(line, fields)

    def _records(self) -> Iterator[tuple[int, list[str]]]:
        first, parts = 0, list[str]()
        for line, text in enumerate(read_lines(self.path), 1):
            if text.lstrip().startswith(_COMMENTS) or (not first and _TITLE.fullmatch(text)):
                continue
            try:
                data, is_last = before_slash(text)
            except InputError as error:
                raise self._error(line, str(error)) from None
            if data.strip(", \t"):
                first = first if parts else line
                parts.append(data)
            if is_last and parts:
                yield first, split_fields(" ".join(parts))
                parts = []
        if parts and " ".join(parts).upper().split() not in (["Q"], ["0"], ["END"]):
            raise self._error(first, "the file ends before a slash closes this record")

    def _add(self, line: int, fields: list[str]) -> None:
        if fields == ["0"]:  # some programs end the file as they would a section of a RAW file
            return
        names = [unquoted(field).upper() for field in fields]
        if len(names) < 2 or not names[1][:1].isalpha():
            cause = "a DYR record starts with a bus and a model's name, as in 1 'GENCLS'"
            raise self._error(line, f"{cause}, not with {' '.join(fields[:2])[:40]}")
        is_users = names[1] == _USER_MODEL and len(names) > 3
        place = 3 if is_users else 1
        model = names[place]
        if swallowed := [name for name in names[place + 1 :] if name in _MACHINES]:
            cause = f"no slash closes what starts here, so it runs into a {swallowed[0]} record"
            raise self._error(line, cause)
        if model in _MACHINES:
            values = fields[3 + _USER_FIELDS * is_users :]
            self.machines.append((model, self._machine(line, model, fields, values)))
        else:
            self.others[model] += 1

    def _machine(self, line: int, model: str, fields: list[str], values: list[str]) -> Record:
        names, least, most = _MACHINES[model]
        places = {name: place for place, name in enumerate(["IBUS", "ID", *names.split()])}
        head = [unquoted(fields[0]), "".join(fields[2:3])]
        record = Record(self.path, line, head + values, Layout(places, {"ID": "1"}), model)
        record.element = f"{model} '{record.text('ID')}' at bus {record.integer('IBUS')}"
        if not least <= len(values) <= most:
            due = f"{least} to {most}" if least < most else least
            advice = "; is its closing slash missing?" * (len(values) > most)
            raise record.error(f"{model} takes {due} values, and this has {len(values)}{advice}")
        for place, text in enumerate(values, 1):
            if text and not is_number(text):
                raise record.error(f"value {place} must be a number, not {text[:40]}")
        return record

    def _error(self, line: int, cause: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {cause}")
