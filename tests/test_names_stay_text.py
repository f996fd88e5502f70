"""A name from a user's file is never obeyed by a terminal, browser, spreadsheet or database."""

import csv
import json

import pytest
from support.processes import cli

import acdc_cosim as ac
from acdc_cosim.cli.export import _as_text
from acdc_cosim.report.console import facts, show, table

NAME = "=1+1;@A1 [bold]x[/] </script><img src=x>'); DROP TABLE events; --"


def test_a_run(tmp_path):
    (tmp_path / "<b>[red].toml").write_text(
        'scenario_version = 1\ncase = "stagg5"\nstep_s = 1\nduration_s = 3\n'
        f'[[scheme]]\nname = {json.dumps(NAME)}\nsignal = "bus.5.vm_pu"\nabove = 0.5\n'
        "set.load.1.p_set_mw = 1"
    )
    options = "--monolithic", "--out", "a.sqlite", "--plot", "a.html"
    assert "<b>[red]" in cli("run", "<b>[red].toml", *options, cwd=tmp_path).stdout
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "Run of &lt;b&gt;[red]" in page and "&lt;img src=x&gt;" in page
    assert "<img src=x>" not in page and "u003cimg src=x" not in page
    assert any(NAME in event.text for event in ac.RunFile(tmp_path / "a.sqlite").events())
    rows = csv.reader(cli("export", "a.sqlite", "--events", cwd=tmp_path).stdout.splitlines())
    texts = [text for *_, text in rows if "DROP TABLE" in text]
    assert texts and all(text[0] != "=" and ";'@A1" in text for text in texts)


def test_the_periods_of_a_schedule(tmp_path):
    (tmp_path / "a.csv").write_text(f'name,demand\n"\x1b[2J{NAME}",1\n')
    done = cli("schedule", "stagg5", "--periods", "a.csv", "--plot", "a.html", cwd=tmp_path)
    assert rf"\x1b[2J{NAME}" in done.stdout
    page = (tmp_path / "a.html").read_text(encoding="utf-8")
    assert "img src=x" in page and "<img src=x>" not in page and "u003cimg src=x" not in page


@pytest.mark.parametrize("start", ["=", "+", "-", "@", " =", '"='])
def test_no_cell_starts_a_formula(start):
    assert _as_text(f"{start}A1") == f"'{start}A1"


def test_control_characters_are_spelt_out(capsys):
    name, spelt = "a\x1b[2J\x9b\r\u202e", r"a\x1b[2J\x9b\r\u202e"
    show(name, facts([(name, name)]), table(name, [name], [[name]]))
    assert capsys.readouterr().out.count(spelt) == 6
    assert str(ac.InputError(name)) == str(ac.InputWarning(name)) == spelt
