"""MkDocs hooks. The pages are written for a git host; these make a site of them as they are."""

import re
from pathlib import Path
from typing import Any

from griffe import Extension
from mkdocs.structure.files import File, Files

import ddminmax

ROOT = Path(__file__).parents[1]
README = ROOT / "README.md"
_LINK = re.compile(r"(?<=]\()[\w./-]+(?=[#)])")
_LISTED = re.compile(r"^\| \[.*?]\(docs/([\w-]+\.md)\)", re.MULTILINE)
_ENTRY = """
::: ddminmax.{}
    options: {{heading_level: 3, show_root_heading: true, show_root_full_path: false}}
"""
_EXAMPLE = re.compile(r"^>>> .*(\n.+)*", re.MULTILINE)


class FenceExamples(Extension):
    """Markdown would take a docstring's ``>>>`` for a quotation."""

    def on_instance(self, *, obj: Any, **_: Any) -> None:
        if obj.docstring:
            obj.docstring.value = _EXAMPLE.sub(r"```pycon\n\g<0>\n```", obj.docstring.value)


def on_config(config: Any) -> None:
    """The site has the groups and the order of the README's tables of pages."""
    config.nav = [{"Home": "index.md"}]
    for group in _text(README).partition("\n## Docs\n")[2].split("\n### ")[1:]:
        config.nav.append({group.partition("\n")[0]: _LISTED.findall(group)})
    config.nav.append("CHANGELOG.md")


def on_files(files: Files, config: Any) -> None:
    """Add the README, and each file outside docs/ that a page links to."""
    pages = [README, *(ROOT / "docs").glob("*.md")]
    linked = {(page.parent / to).resolve() for page in pages for to in _LINK.findall(_text(page))}
    for path in {README, *linked}:
        if path.is_file() and not path.is_relative_to(ROOT / "docs"):
            files.append(File.generated(config, _address(path), abs_src_path=str(path)))


def on_page_markdown(markdown: str, page: Any, **_: Any) -> str:
    source = Path(page.file.abs_src_path).resolve()
    if source.name == "api.md":
        markdown += "\n## The package\n" + "".join(_ENTRY.format(name) for name in ddminmax.__all__)
    if source.parent not in (ROOT, ROOT / "docs"):
        return markdown
    return _LINK.sub(lambda link: _address((source.parent / link[0]).resolve()), markdown)


def _address(path: Path) -> str:
    """Return where a file of the repository lies in the site."""
    if path == README:
        return "index.md"
    address = path.relative_to(ROOT).as_posix()
    if address.startswith("docs/"):
        return address.removeprefix("docs/")
    return address if path.suffix == ".md" else f"{address}.txt"  # which browsers show


def _text(page: Path) -> str:
    return page.read_text(encoding="utf-8")
