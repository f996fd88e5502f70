"""Tokens, and the file from which a server knows them. It holds only their digests."""

import hmac
import re
import secrets
import sys
import tomllib
from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path

import tomli_w

from ..errors import InputError
from ..formats.text import read_text

VERSION = 1
PREFIX = f"acdc{VERSION}_"
ROLES = OBSERVER, OPERATOR = "observer", "operator"


@dataclass(frozen=True)
class Holder:
    name: str
    role: str
    sha256: str


class Tokens:
    """Follows its file, as a restart to take a token away would end every run."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._known = self._stamp(), _read(path)
        if not self._known[1]:
            raise InputError(f"{path}: there is no token in it; 'acdc-cosim token' adds one")

    def role_of(self, token: str) -> str | None:
        digest = _digest(token)
        roles = [each.role for each in self._holders() if hmac.compare_digest(each.sha256, digest)]
        return roles[0] if roles else None

    def _holders(self) -> list[Holder]:
        known_at, holders = self._known
        if (stamp := self._stamp()) != known_at:
            try:
                holders = _read(self._path)
            except InputError as error:
                holders = []
                print(f"warning: nobody is let in: {error}", file=sys.stderr, flush=True)
            self._known = stamp, holders
        return holders

    def _stamp(self) -> object:
        try:
            found = self._path.stat()
        except OSError:
            return None
        return found.st_ino, found.st_ctime_ns, found.st_size


def add_token(path: Path, name: str, role: str) -> str:
    """Returns the new token, which is stored nowhere."""
    if not re.fullmatch(r"[\w.@-]{1,64}", name):
        raise InputError(f"a token's name has 1 to 64 letters, digits, _, -, @ or ., not {name!r}")
    is_new = not path.exists()
    if not is_new and any(each.name == name for each in _read(path)):
        raise InputError(f"{path}: '{name}' has a token already; delete that entry to replace it")
    token = PREFIX + secrets.token_urlsafe(32)
    entry = tomli_w.dumps(vars(Holder(name, role, _digest(token))))
    try:
        path.touch(0o600)
        with path.open("a", encoding="utf-8") as file:
            file.write(f"tokens_version = {VERSION}\n" * is_new + f"\n[[token]]\n{entry}")
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    return token


def _digest(token: str) -> str:
    """Tokens are random and long, so they need no salt and no slow hash."""
    return sha256(token.encode(errors="replace")).hexdigest()


def _read(path: Path) -> list[Holder]:
    """No message quotes the file, as someone may have put a token itself in it."""
    try:
        document = tomllib.loads(read_text(path))
    except (ValueError, RecursionError) as error:
        place = re.search(r"\(at line \d+", str(error))
        raise InputError(
            f"{path}: this is not valid TOML{f' {place[0]})' if place else ''}; "
            "'acdc-cosim token' makes a file of tokens"
        ) from None
    version, entries = document.pop("tokens_version", None), document.pop("token", [])
    if type(version) is not int:
        raise InputError(f"{path}: a file of tokens must start with 'tokens_version = {VERSION}'")
    if version != VERSION:
        raise InputError(f"{path}: this release reads up to version {VERSION}, not {version}")
    if document or not isinstance(entries, list):
        raise InputError(f"{path}: expected only tokens_version and [[token]] tables")
    return [_holder(entry, f"{path}, token[{at}]") for at, entry in enumerate(entries, 1)]


def _holder(entry: object, place: str) -> Holder:
    if not (isinstance(entry, dict) and entry.keys() == {"name", "role", "sha256"}):
        raise InputError(f"{place}: expected the keys name, role and sha256")
    if entry["role"] not in ROLES:
        raise InputError(f"{place}: the role must be {' or '.join(ROLES)}")
    if not re.fullmatch("[0-9a-f]{64}", str(entry["sha256"])):
        raise InputError(f"{place}: sha256 must be the token's digest, in 64 hexadecimal digits")
    return Holder(str(entry["name"]), entry["role"], str(entry["sha256"]))
