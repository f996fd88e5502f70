"""The one folder that clients write to."""

import os
import re
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from uuid import uuid4

from ..errors import InputError, RunError, listing
from . import limits
from .wire import LimitError, TakenError

FOLDER = "uploads"
_DRAFT = ".draft-"  # no upload's name begins with a dot
_PART = r"\w[\w .,+()-]*(?<![ .])"
_NAME_BYTES, _DEPTH = 200, 8


class Uploads:
    """They have a folder of their own, so a client can neither replace nor pose as other files."""

    def __init__(self, data_folder: Path) -> None:
        self._folder, self._lock = data_folder / FOLDER, threading.Lock()
        with suppress(OSError):
            for draft in self._folder.glob(f"{_DRAFT}*"):  # of a server that was killed
                draft.unlink()

    def holds(self, path: Path) -> bool:
        """Whether a client could have written this file, by whichever name it is reached."""
        return self._folder.exists() and any(map(self._folder.samefile, path.resolve().parents))

    def has(self, name: str) -> bool:
        with suppress(InputError, OSError):
            return self._target(name).is_file()
        return False

    def require_room(self, name: str, size_bytes: int, *, overwrite: bool) -> None:
        target = self._target(name)
        if size_bytes > limits.UPLOAD_BYTES:
            raise LimitError(f"{name}: an upload has up to {limits.UPLOAD_BYTES // limits.MIB} MiB")
        with _disk_errors(name):
            if target.is_dir() or any(folder.is_file() for folder in target.parents):
                raise TakenError(f"{FOLDER}/{name}: a file and a folder cannot share a name")
            if target.exists() and not overwrite:
                raise TakenError(f"{FOLDER}/{name} exists already; --overwrite replaces it")
            others = [path for path in self._folder.rglob("[!.]*") if path != target]
            taken_bytes = sum(path.lstat().st_size for path in others)
        if len(others) >= limits.UPLOADS or taken_bytes + size_bytes > limits.ALL_UPLOADS_BYTES:
            raise LimitError(
                f"{name}: the server keeps up to {limits.UPLOADS} uploads of "
                f"{limits.ALL_UPLOADS_BYTES // limits.MIB} MiB in all; its owner can delete some"
            )

    @contextmanager
    def draft(
        self, name: str, size_bytes: int, chunks: Iterable[bytes]
    ) -> Iterator[tuple[Path, bytes]]:
        """The whole file, not yet in its place, and its digest."""
        path, digest = self._folder / f"{_DRAFT}{uuid4().hex}", sha256()
        try:
            with _disk_errors(name):
                self._folder.mkdir(exist_ok=True)
                with path.open("xb") as file:
                    for chunk in chunks:
                        if file.tell() + len(chunk) > size_bytes:
                            raise InputError(f"{name}: more than its {size_bytes} bytes have come")
                        file.write(chunk)
                        digest.update(chunk)
                    if file.tell() < size_bytes:
                        raise InputError(f"{name}: {file.tell()} of {size_bytes} bytes have come")
                    file.flush()
                    os.fsync(file.fileno())
            yield path, digest.digest()
        finally:
            with suppress(OSError):
                path.unlink()

    def place(self, draft: Path, name: str, *, overwrite: bool) -> str:
        """Returns its path in the data folder."""
        with self._lock, _disk_errors(name):
            self.require_room(name, draft.stat().st_size, overwrite=overwrite)
            target = self._target(name)
            target.parent.mkdir(parents=True, exist_ok=True)
            draft.replace(target)
        return f"{FOLDER}/{name}"

    def _target(self, name: str) -> Path:
        parts = name.split("/")
        if len(name.encode()) > _NAME_BYTES or len(parts) > _DEPTH:
            raise InputError(f"an upload's name has up to {_NAME_BYTES} bytes and {_DEPTH} parts")
        if not all(re.fullmatch(_PART, part) for part in parts):
            raise InputError(f"{name!r} is not a plain relative name, like 'study/case.m'")
        target = self._folder.joinpath(*parts)
        if target.suffix.lower() not in limits.UPLOAD_SUFFIXES:
            suffixes = listing(limits.UPLOAD_SUFFIXES, most=20)
            raise InputError(f"{name}: an upload must end in one of {suffixes}")
        with _disk_errors(name):
            if any(path.is_symlink() for path in [target, *target.parents[: len(parts)]]):
                raise InputError(f"{FOLDER}/{name}: no upload goes through a symbolic link")
        return target


@contextmanager
def _disk_errors(name: str) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"the server cannot store {name}: {error.strerror}") from None
