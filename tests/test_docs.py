"""The docs' examples run, and their tables cover the code."""

import re
import shlex
import subprocess
import sys

import pytest
from support import ROOT
from support.processes import cli, cli_json

import acdc_cosim as ac
from acdc_cosim.formats.keys import sections
from acdc_cosim.formats.scenario_keys import Settings
from acdc_cosim.network.model import TABLE_TYPES
from acdc_cosim.runtime.quantities import QUANTITIES


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", (ROOT / page).read_text(), re.DOTALL)


def run_python(code, folder):
    done = subprocess.run(
        [sys.executable, "-c", code], cwd=folder, capture_output=True, text=True, timeout=120
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


def test_commands_and_python_snippets(tmp_path):
    for line in blocks("README.md", "sh")[1].splitlines():
        assert cli(*shlex.split(line, comments=True)[1:], cwd=tmp_path).stdout
    for page in (
        "docs/runs.md",
        "docs/studies.md",
        "docs/scopf.md",
        "docs/stability.md",
        "docs/tscopf.md",
    ):
        assert run_python(blocks(page, "python")[0], tmp_path)


def test_the_readmes_client(spawn, tmp_path):
    run = spawn("run", "--paused", "--listen", "0", "--steps", "8")
    printed = run_python(
        blocks("README.md", "python")[0].replace("127.0.0.1:50051", run.address), tmp_path
    )
    assert printed.startswith("900.0 {'converter.1.p_mw': -50.0")
    assert run.wait() == 0


def test_example_files(tmp_path):
    for name in "scenarios", "cases", "hpfc":
        (tmp_path / f"{name}.toml").write_text(blocks(f"docs/{name}.md", "toml")[0])
    result = cli_json("run", "scenarios.toml", "--monolithic", cwd=tmp_path)
    assert (result["steps"], result["failed_dispatches"]) == (12, 0)
    result = cli_json("run", "hpfc.toml", "--monolithic", cwd=tmp_path)
    values = ac.RunFile(tmp_path / result["run_file"]).read("hpfc.1.mode", "hpfc.1.p_mw")
    assert (values["hpfc.1.mode"][0], values["hpfc.1.p_mw"][0]) == (1, -45)
    assert cli_json("pf", "cases.toml", cwd=tmp_path)["wind_farms"][0]["p_mw"] == 30


def test_the_signal_table_is_the_codes():
    rows = []
    for each in QUANTITIES.values():
        choices = ", ".join(
            f"{choice.value} `{choice.name.lower()}`" for choice in each.choices or ()
        )
        meaning = f"{each.description}: {choices}" if choices else each.description
        meaning = f"in a dynamic run, {meaning}" if each.in_time else meaning
        meaning = f"in real time, {meaning}" if each.paced else meaning
        cells = (
            f"`{each.kind}.N.{each.name}`",
            each.unit,
            "yes" * each.writable,
            each.owner,
            meaning,
        )
        rows.append(f"| {' | '.join(cells)} |")
    page = (ROOT / "docs/signals.md").read_text().splitlines()
    assert [line for line in page if line.startswith("| `")] == rows


def test_every_key_is_documented():
    def keys_of(section):
        yield from section.model_fields
        for inner in sections(section).values():
            yield from keys_of(inner)

    pages = [
        "scenarios",
        "profiles",
        "remedial-action",
        "dynamics",
        "real-time",
        "peers",
        "federation",
        "modbus",
    ]
    scenarios = "".join((ROOT / f"docs/{name}.md").read_text() for name in pages)
    for key in keys_of(Settings):
        assert re.search(rf"`\[*(\w+\.)?{key}\b", scenarios), key
    cases = (ROOT / "docs/cases.md").read_text()
    cases += "".join(page.read_text() for page in ROOT.glob("docs/dynamics*.md"))
    for kind, table in TABLE_TYPES.items():
        part = "".join(text.split("##")[0] for text in re.split(rf"### .*`{kind}`.*", cases)[1:])
        assert [key for key in table.schema() if f"`{key}`" not in part] in ([], ["in_service"])


@pytest.mark.parametrize(
    "page", [ROOT / "README.md", *(ROOT / "docs").glob("*.md")], ids=lambda p: p.name
)
def test_links_lead_somewhere(page):
    for path, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        target = (page.parent / path if path else page).read_text()
        headings = [
            re.sub("[`,']", "", title.lower()).replace(" ", "-")
            for title in re.findall(r"(?m)^#+ (.*)", target)
        ]
        assert not anchor or anchor in headings, (path, anchor)
