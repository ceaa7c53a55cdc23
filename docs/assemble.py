"""MkDocs hooks that add to the site what lies outside this folder: the README, the examples and
the docstrings. The pages link to one another as files of the repository, so they read well there.
"""

import inspect
import posixpath
import re
from pathlib import Path

from mkdocs.structure.files import File

import bgo

ROOT = Path(__file__).parent.parent
LINK = re.compile(r"(?<=\]\()[\w./-]+(?=[#)])")
MEMBERS = {
    "bgo.EvalRequest": ["reply", "fail"],
    "bgo.Fit": ["predict", "band", "derived", "plot"],
    "bgo.Fits": ["predict"],
    "bgo.HessianStructure": ["dense", "coordinate", "sparse_by_rows", "diagonal"],
    "bgo.Run": ["batches", "ask", "finished", "result", "close"],
}


def place_in_site(path):
    return re.sub(r"\.py$", ".md", path.removeprefix("docs/"))


def entry(name):
    return f"::: {name}\n    options:\n      members: {MEMBERS.get(name, False)}"


def docstrings():
    names = {f"bgo.{name}": getattr(bgo, name) for name in bgo.__all__}
    requests = [
        k for k, v in names.items() if inspect.isclass(v) and issubclass(v, bgo.EvalRequest)
    ]
    sections = {
        "Functions": [name for name, value in names.items() if inspect.isfunction(value)],
        "Plots": [f"bgo.plot.{name}" for name in bgo.plot.__all__],
        "Classes": [k for k, v in names.items() if inspect.isclass(v) and k not in requests],
        "Requests": requests,
    }
    lines = ["# Functions and classes", "These are the docstrings, which `help` also shows."]
    for title, members in sections.items():
        lines += [f"## {title}", *map(entry, members)]
    return "\n\n".join(lines)


def on_files(files, config):
    pages = {"api.md": docstrings()}
    for path in ("README.md", "examples/README.md"):
        pages[path] = (ROOT / path).read_text("utf-8")
    for script in (ROOT / "examples").glob("*.py"):
        text = script.read_text("utf-8")
        pages[f"examples/{script.stem}.md"] = f"# {script.name}\n\n```python\n{text}```\n"
    for path, text in pages.items():
        files.append(File.generated(config, path, content=text))


def on_page_markdown(markdown, page, config, files):
    own = page.file.src_uri
    folder = posixpath.dirname(own if page.file.generated_by else f"docs/{own}")

    def moved(link):
        target = place_in_site(posixpath.normpath(posixpath.join(folder, link[0])))
        return posixpath.relpath(target, posixpath.dirname(own) or ".")

    return LINK.sub(moved, markdown)
