"""Sphinx's settings, for `make docs`. The pages are plain Markdown: `adapt` adds what a site needs."""

import inspect
import pkgutil
import re
from pathlib import Path
from typing import Any

project = "hetbeam"
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

# The source folder is the repository, so that links between pages are the same in both.
root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "docs/*.md"]
myst_heading_anchors = 4

default_role = "code"  # docstrings put code between single backticks
autodoc_member_order = "bysource"
autodoc_typehints = "description"
autodoc_typehints_description_target = "documented_params"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "hetbeam"
html_show_copyright = html_copy_source = False

LINK = re.compile(r"\[(?P<text>[^\]]*)\]\((?P<path>[^)#\s]+)[^)\s]*\)")
API_ENTRY = re.compile(r"^- `(?P<name>hetbeam\.[\w.]+)`.*$", re.MULTILINE)


def adapt(app: Any, page: str, source: list[str]) -> None:
    folder = (Path(app.srcdir) / page).parent
    # A site has no page for a folder of the repository.
    text = LINK.sub(lambda link: link["text"] if (folder / link["path"]).is_dir() else link[0], source[0])
    if page == root_doc:
        text += _menu(text)
    if page == "docs/api":
        text = API_ENTRY.sub(lambda entry: _docstring_of(entry["name"]), text)
    source[0] = text


def _menu(readme: str) -> str:
    """The pages of the README's table, in its order. Sphinx warns of any page that is left out."""
    links = LINK.finditer(readme.partition("## Manual")[2])
    pages = dict.fromkeys(link["path"] for link in links if link["path"].endswith(".md"))
    return "\n".join(["", "```{toctree}", ":hidden:", *pages, "```"])


def _docstring_of(name: str) -> str:
    thing = pkgutil.resolve_name(name)
    directive = f".. autofunction:: {name}"
    if inspect.isclass(thing):
        directive = f".. autoclass:: {name}\n   :members:"
    return f"```{{eval-rst}}\n{directive}\n```"


def setup(app: Any) -> None:
    app.connect("source-read", adapt)
