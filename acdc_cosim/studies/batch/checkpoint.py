"""Finished work, in a text file that only ever grows.

After the header, each line is `CRC KEY RESULT`. A line that fails its check counts as not done.
"""

import json
import re
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO
from zlib import crc32

from ...errors import InputError
from .plain import decode, encode

VERSION = 1
_HEADER = b"acdc-cosim checkpoint, version %d" % VERSION


class Checkpoint:
    def __init__(self, path: Path) -> None:
        self._name, self._path = path, path.absolute()
        self._offsets: dict[str, int] = {}
        with self._opened() as file:
            self._check_header(file)
            offset = file.tell()
            for line in file:
                if entry := _entry(line):
                    self._offsets[entry[0]] = offset
                offset += len(line)

    def read(self, keys: Iterable[str]) -> dict[str, Any]:
        """The results that it has for these keys."""
        found = {}
        with self._opened() as file:
            for key in self._offsets.keys() & keys:
                file.seek(self._offsets[key])
                if (entry := _entry(file.readline())) and entry[0] == key:
                    with suppress(ValueError, TypeError, LookupError, RecursionError):
                        found[key] = decode(json.loads(entry[1]))
        return found

    def add(self, key: str, result: Any) -> None:
        try:
            body = f"{key} {json.dumps(encode(result), separators=(',', ':'))}".encode()
        except TypeError as error:
            raise InputError(f"{self._name}: a checkpoint cannot hold {error}") from None
        line = b"%08x %s" % (crc32(body), body)
        with self._opened() as file:
            # The line break comes first, to end whatever a killed process left half written.
            file.write((b"" if file.tell() else _HEADER) + b"\n" + line)
            file.flush()
            self._offsets[key] = file.tell() - len(line)

    def _check_header(self, file: BinaryIO) -> None:
        file.seek(0)
        first = file.readline(2 * len(_HEADER))
        if _HEADER.startswith(first):  # new, or cut off within the header
            file.write(_HEADER[len(first) :])
        elif first.rstrip() != _HEADER:
            other = re.fullmatch(rb"acdc-cosim checkpoint, version (\d+)\s*", first)
            raise InputError(
                f"{self._name}: this release cannot read checkpoints of version {int(other[1])}"
                if other
                else f"{self._name}: the file exists and is not a checkpoint"
            )

    @contextmanager
    def _opened(self) -> Iterator[BinaryIO]:
        try:
            if self._path.exists() and not self._path.is_file():
                raise InputError(f"{self._name}: a checkpoint must be a regular file")
            with self._path.open("a+b") as file:
                yield file
        except OSError as error:
            raise InputError(f"{self._name}: cannot keep a checkpoint: {error.strerror}") from None


def _entry(line: bytes) -> tuple[str, bytes] | None:
    check, _, body = line.rstrip().partition(b" ")
    key, _, result = body.partition(b" ")
    return (key.decode("latin-1"), result) if check == b"%08x" % crc32(body) else None
