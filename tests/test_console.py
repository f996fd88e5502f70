"""What all terminal output has in common."""

import io

import pytest

from acdc_cosim.report.console import facts, show


@pytest.mark.parametrize(("encoding", "shown"), [("ascii", r"S\xfcd"), ("utf-8", "Süd")])
def test_a_name_is_escaped_only_if_the_output_lacks_its_letters(monkeypatch, encoding, shown):
    written = io.BytesIO()
    monkeypatch.setattr("sys.stdout", io.TextIOWrapper(written, encoding))
    show(facts([("Scheme", "Süd")]))
    assert written.getvalue().decode(encoding).split() == ["Scheme", shown]
