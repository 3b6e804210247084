"""The manual's examples run, and its links lead somewhere.

A page becomes one script, run in an empty folder. It holds the page's `python` blocks and the `hetbeam`
lines of its `sh` blocks, in order. A command must exit with 0, or as a comment `# exit N` after it says.
A block that opens with `# file: NAME` is written to that file instead. In a block that is not run anyway,
`# NAME.suffix` is enough.
"""

import os
import re
import shlex
import subprocess
import sys
import textwrap
from pathlib import Path
from urllib.parse import unquote, urlsplit

import nbformat
import pytest

import hetbeam
import hetbeam.models

ROOT = Path(__file__).parents[2]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
BLOCK = re.compile(r"^( *)```(?P<language>\w*)\n(?P<body>.*?)^\1```$", re.MULTILINE | re.DOTALL)
LINK = re.compile(r"""(?:\]\(|^\[[^\]^]+\]: +|\b(?:src|href)=")([^\s)"]+)""", re.MULTILINE)


def name_of(page):
    return page.relative_to(ROOT).as_posix()


def text_of(page):
    if page.suffix == ".ipynb":
        cells = nbformat.read(page, as_version=4).cells
        return "\n\n".join(cell.source for cell in cells if cell.cell_type == "markdown")
    return page.read_text(encoding="utf-8")


def script_of(text):
    """Each block keeps its line number, so that a traceback points into the page."""
    lines = []
    for block in BLOCK.finditer(text):
        lines += [""] * (text.count("\n", 0, block.start("body")) - len(lines))
        lines += statements(block["language"], textwrap.dedent(block["body"]))
    return "\n".join(lines)


def statements(language, body):
    first, _, rest = body.partition("\n")
    marker = "file: " if language in ("python", "sh") else "(?:file: )?"
    if named := re.fullmatch(rf"# {marker}(\S+\.\w+)", first):
        return [f"__import__('pathlib').Path({named[1]!r}).write_text({rest!r}, encoding='utf-8')"]
    if language == "sh":
        return [command(line) for line in body.replace("\\\n", " ").splitlines()]
    return body.splitlines() if language == "python" else []


def command(line):
    if not line.startswith("hetbeam "):
        return ""
    words, output = [sys.executable, "-m", *shlex.split(line, comments=True)], "None"
    if words[-2] == ">":
        words, output = words[:-2], f"open({words[-1]!r}, 'wb')"
    code = stated[1] if (stated := re.search(r"# exits? (\d)", line)) else 0
    return f"assert __import__('subprocess').call({words!r}, stdout={output}) == {code}"


def run(script, folder):
    (folder / "page.py").write_text(script, encoding="utf-8")
    environment = os.environ | {"PYTHONIOENCODING": "utf-8", "MPLBACKEND": "Agg"}
    return subprocess.run(
        [sys.executable, "page.py"], cwd=folder, env=environment, capture_output=True, encoding="utf-8"
    )


def anchors(page):
    """As GitHub makes them from the headings."""
    headings = re.findall(r"^#+ +(.+)$", BLOCK.sub("", text_of(page)), re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


def broken_links(page):
    broken = []
    for link in LINK.findall(re.sub(r"`[^`\n]*`", "", BLOCK.sub("", text_of(page)))):
        scheme, _, path, _, anchor = map(unquote, urlsplit(link))
        target = page.parent / path if path else page
        if scheme:
            continue
        if not target.exists() or (anchor and target.suffix == ".md" and anchor not in anchors(target)):
            broken.append(link)
    return broken


@pytest.mark.parametrize("page", [page for page in PAGES if script_of(text_of(page)).strip()], ids=name_of)
def test_the_examples_run(page, tmp_path):
    done = run(script_of(text_of(page)), tmp_path)
    assert done.returncode == 0, f"page.py has the line numbers of {name_of(page)}.\n{done.stderr}"


@pytest.mark.parametrize("page", PAGES + NOTEBOOKS, ids=name_of)
def test_the_links_resolve(page):
    assert broken_links(page) == []


def test_the_api_reference_lists_the_public_names():
    public = {f"{module.__name__}.{name}" for module in (hetbeam, hetbeam.models) for name in module.__all__}
    assert set(re.findall(r"^- `(.+?)`", text_of(ROOT / "docs/api.md"), re.MULTILINE)) == public


def test_a_faulty_page_is_caught(tmp_path):
    text = textwrap.dedent("""\
        # A page
        [Sound](#a-page), [stale](page.md#no-more), ![lost](lost.png) and `[code](only)`.
        ```yaml
        # file: empty.yaml
        stations: []
        ```
        ```sh
        make demo
        hetbeam solve empty.yaml  # exit 2
        hetbeam solve absent.yaml
        ```
        """)
    (page := tmp_path / "page.md").write_text(text, encoding="utf-8")
    assert broken_links(page) == ["page.md#no-more", "lost.png"]
    done = run(script_of(text), tmp_path)
    assert done.returncode == 1 and 'page.py", line 10' in done.stderr
    assert (tmp_path / "empty.yaml").read_text(encoding="utf-8") == "stations: []\n"
