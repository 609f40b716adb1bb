"""Write the suite's results into the README and the docs.

A page asks for a table by its title, with the lines ``<!-- timings: TITLE -->`` and
``<!-- end of timings -->``. What stands between them is replaced.
"""

import platform
import re
from importlib.metadata import version
from pathlib import Path

from ..common.tables import markdown
from .charts import scaling
from .results import Results
from .tables import tables

MARKED = re.compile(r"(<!-- timings: (.+?) -->\n).*?(<!-- end of timings -->)", re.DOTALL)
MACHINE = "Machine"


def write_docs(root: Path, results: Results, machine: dict[str, str]) -> None:
    """A table whose benchmarks have no results is left as it is, and named."""
    texts = {title: markdown(*table) for title, table in tables(results).items()}
    libraries = ", ".join(f"{name} {version(name)}" for name in ("numba", "numpy", "pandas"))
    texts[MACHINE] = (
        f"The processor is {machine['cpu']}, with {machine['num_cpu']} cores. "
        f"Python is {platform.python_version()}, with {libraries}.\n"
    )

    def filled(block: re.Match[str]) -> str:
        start, title, end = block.groups()
        if title in texts:
            return f"{start}\n{texts[title]}\n{end}"
        print(f"No results for the table '{title}', which is left as it is")
        return block[0]

    for page in (root / "README.md", *sorted(root.glob("docs/*.md"))):
        before = page.read_text(encoding="utf-8")
        if (after := MARKED.sub(filled, before)) != before:
            page.write_text(after, encoding="utf-8")
            print(f"Wrote {page}")
    try:
        figure = scaling(results)
    except KeyError as missing:
        print(f"No results of {missing}, so the plot is left as it is")
    else:
        figure.savefig(path := root / "docs" / "images" / "scaling.png", dpi=100)
        print(f"Wrote {path}")
