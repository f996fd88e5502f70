"""Putting new files in place: whole or not at all, and over others only when asked."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from ..errors import InputError


@contextmanager
def placed(
    files: Mapping[Path, bytes], overwrite: bool, sources: Sequence[Path] = ()
) -> Iterator[list[Path]]:
    """Gives drafts of files of one folder, which take their places if the block raises nothing."""
    first = next(iter(files))
    try:
        for target in files:
            require_room(target, sources, overwrite)
        # Beside the target, so that moving a finished file there is atomic.
        with TemporaryDirectory(prefix=".", dir=first.parent) as folder:
            drafts = {target: Path(folder, target.name) for target in files}
            for target, draft in drafts.items():
                draft.write_bytes(files[target])
            yield list(drafts.values())
            _publish(drafts, overwrite)
    except OSError as error:
        raise InputError(f"{first}: {error.strerror}") from None


def require_room(target: Path, sources: Sequence[Path], overwrite: bool) -> None:
    if not target.parent.is_dir():
        raise InputError(f"{target}: there is no folder {target.parent}")
    if target.is_dir():
        raise InputError(f"{target}: this is a folder")
    if target.exists() and any(map(target.samefile, sources)):
        raise InputError(f"{target}: this is the case that was read; give the new one another name")
    if target.exists() and not overwrite:
        raise InputError(f"{target}: the file exists; --overwrite replaces it")


def _publish(drafts: Mapping[Path, Path], overwrite: bool) -> None:
    with ExitStack() as undo:
        for target in () if overwrite else drafts:
            target.touch(exist_ok=False)  # in case it has appeared since we looked
            undo.callback(target.unlink)
        for target, draft in drafts.items():
            draft.replace(target)
        undo.pop_all()
