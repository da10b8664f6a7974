import re
import shlex

import bpy
import pytest
from checkout import ROOT
from polar_transform.ui import cli
from scenes import case_a

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    pattern = re.compile(rf"```{language}\n(.*?)```", re.DOTALL)
    found = [(page, code) for page in PAGES for code in pattern.findall(page.read_text("utf-8"))]
    return [pytest.param(code, id=page.stem) for page, code in found]


@pytest.mark.parametrize("code", blocks("python"))
def test_python_examples(code, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(code, {})


def test_command_line_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    case_a(animated=True)
    bpy.ops.wm.save_as_mainfile(filepath=str(tmp_path / "shot.blend"))
    lines = [line for block in blocks("sh") for line in block.values[0].splitlines()]
    commands = [shlex.split(line)[1:] for line in lines if line.startswith("polar-transform")]
    assert [cli.execute(words) for words in commands] == [0, 0, 0, 0, 0]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    links = re.findall(r'(?:\]\(|src=")([\w/.-]+)', page.read_text("utf-8"))
    assert [link for link in links if not (page.parent / link).exists()] == []


def test_every_operator_and_option_is_listed():
    rows = (ROOT / "docs" / "scripting.md").read_text("utf-8").splitlines()
    for name in set(dir(bpy.ops.polar)) - {"fix_finding", "hold_input"}:
        row = next(row for row in rows if row.startswith("|") and f"`{name}`" in row.split("|")[1])
        options = getattr(bpy.ops.polar, name).get_rna_type().properties
        assert [
            o.identifier for o in options if not o.is_hidden and f"`{o.identifier}`" not in row
        ] == []
