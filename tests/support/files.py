"""Case files with a few statements added."""

from . import DATA


def with_code(folder, name, code):
    """A copy of one of our MATLAB files, with `code` at its end."""
    (folder / name).write_text((DATA / name).read_text() + code)
    return folder / name
