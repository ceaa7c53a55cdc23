"""The code in the manual runs as it stands and prints what is shown, and its links lead somewhere.

A ```text block directly after a ```python block is that block's output. In it, "..." stands for
any text, and the amount of white space does not matter.
"""

import re
from pathlib import Path

import matplotlib
import pytest

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "examples" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(text):
    """Each block of code, with the output shown for it or an empty string."""
    return re.findall(r"```python\n(.*?)```(?:\s*```text\n(.*?)```)?", text, re.S)


def shows(shown, printed):
    parts = (re.escape(part.strip()) for part in " ".join(shown.split()).split("..."))
    return re.fullmatch(".*".join(parts), " ".join(printed.split())) is not None


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.S)


def anchors(page):
    """The names that GitHub gives to the headings."""
    found = []
    for heading in re.findall(r"^#+ +(.*)", prose(page), re.M):
        name = re.sub(r"[^\w -]", "", heading.strip().lower()).replace(" ", "-")
        found.append(name)
    return {*found, *(f"{name}-{k}" for name in found for k in range(1, found.count(name)))}


def broken_links(page):
    broken = []
    for path, anchor in re.findall(r"\]\(([\w./-]*)(?:#([^)]*))?\)", prose(page)):
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(f"{path}#{anchor}")
    return broken


CODE = {page: examples(page.read_text("utf-8")) for page in PAGES}
RECIPES = [block for block, _ in CODE.pop(ROOT / "docs" / "recipes.md")]


@pytest.mark.parametrize("page", [page for page in CODE if CODE[page]], ids=lambda page: page.name)
def test_the_code_of_a_page_runs(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    matplotlib.use("agg")
    namespace = {"__name__": "manual"}
    for block, shown in CODE[page]:
        exec(compile(block, page.name, "exec"), namespace)
        printed = capsys.readouterr().out
        assert not shown or shows(shown, printed), f"shown:\n{shown}\nprinted:\n{printed}"
    assert "bgo" in namespace


def packages(block):
    return sorted(set(re.findall(r"^(?:import|from) (\w+)", block, re.M)) - {"bgo", "numpy"})


@pytest.mark.parametrize("block", RECIPES, ids=lambda block: packages(block)[-1])
@pytest.mark.filterwarnings("ignore::DeprecationWarning")  # of other people's packages
def test_a_recipe_runs(block):
    for name in packages(block):
        pytest.importorskip(name)
    assert "\nassert " in block
    exec(block, {})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_links_of_a_page_exist(page):
    assert broken_links(page) == []


def test_the_indexes_leave_nothing_out():
    readme, examples = (page.read_text("utf-8") for page in PAGES[:2])
    assert [page.name for page in PAGES[2:] if f"(docs/{page.name})" not in readme] == []
    scripts = (ROOT / "examples").glob("*.py")
    assert [script.name for script in scripts if f"({script.name})" not in examples] == []


def test_wrong_output_is_noticed():
    text = "```python\na\n```\n\n```text\nb\n```\n```python\nc\n```\nwords\n```text\nd\n```"
    assert examples(text) == [("a\n", "b\n"), ("c\n", "")]
    assert shows("x:  1.03...\n...\nend", " x: 1.0356\nmore\nlines\nend\n")
    assert not shows("x: 1.04...", "x: 1.0356")
    assert not shows("x: 1", "x: 1\ny: 2")


def test_wrong_links_are_noticed(tmp_path):
    page = tmp_path / "a.md"
    page.write_text("# The `f`, again\n[](#the-f-again) [](a.md#the-f-again) [](#f) [](b.md)")
    assert broken_links(page) == ["#f", "b.md#"]
