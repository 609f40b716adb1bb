"""The dashboard's first page. It needs no script, and links into asv's own views."""

from html import escape
from pathlib import Path
from string import Template
from urllib.parse import urlencode

from . import charts
from .results import Benchmark, Results
from .tables import FAILED, Table, tables

_GROWTH = {
    "sizes.Length": "Multipliers against T",
    "sizes.Dimension": "Multipliers against n",
    "sizes.BackendsByLength": "Backends against T",
    "sizes.BackendsByDimension": "Backends against n, with a limit active",
}
_COLUMNS = ["time_warm", "time_cold", "time_set_up", "track_gamma"]
_OVER_COMMITS = """<p>In asv: <a href="asv/index.html#/">every benchmark over the commits</a>,
and <a href="asv/index.html#/regressions">regressions</a>.</p>"""


def write_page(path: Path, results: Results, machine: dict[str, str]) -> None:
    lines = [
        f"<figure><h3>{_link(b)}</h3>{charts.svg(charts.history(b))}</figure>"
        for b in results.values()
        if len(b.history) > 1 and not b.name.startswith("sizes.")
    ]
    commits = ", ".join(dict.fromkeys(b.commit[:7] for b in results.values()))
    template = Template(Path(__file__).with_name("page.html").read_text(encoding="utf-8"))
    page = template.substitute(
        about=escape(f"At {commits}, on {machine['cpu']} with {machine['num_cpu']} cores."),
        growth="".join(_growth(results, group) for group in _GROWTH)
        or "<p>Not measured yet: run <code>python -m benchmarks.dashboard</code>.</p>",
        tables="".join(_table(title, table) for title, table in tables(results).items()),
        history="".join(lines) + _OVER_COMMITS
        if lines
        else "<p>One commit has been measured so far.</p>",
    )
    path.write_text(page, encoding="utf-8")


def _growth(results: Results, group: str) -> str:
    found = [results[name] for method in _COLUMNS if (name := f"{group}.{method}") in results]
    if not found:
        return ""
    failed = sum(value is None for benchmark in found for value in benchmark.latest.values())
    return (
        f"<h3>{_GROWTH[group]}</h3>{charts.svg(charts.growth(results, found))}"
        f"<p>In asv: {'; '.join(map(_link, found))}.</p>"
        + (f'<p class="failed">{failed} measurements failed.</p>' if failed else "")
    )


def _link(benchmark: Benchmark) -> str:
    """For a curve, asv's view takes the size as its axis, in place of the commits."""
    view = {"y-axis-scale": "log"} if benchmark.unit == "seconds" else {}
    if benchmark.name.startswith("sizes."):
        view["x-axis"] = next(iter(benchmark.parameters))
    address = f"asv/index.html#{benchmark.name}?{urlencode(view)}"
    return f'<a href="{escape(address)}">{escape(benchmark.title)}</a>'


def _table(title: str, table: Table) -> str:
    head, rows = table
    body = "".join(f"<tr><td>{'</td><td>'.join(map(escape, row))}</td></tr>" for row in rows)
    body = body.replace(FAILED, f'<span class="failed">{FAILED}</span>')
    top = f"<tr><th>{'</th><th>'.join(map(escape, head))}</th></tr>"
    return f"<h3>{escape(title)}</h3><table>{top}{body}</table>"
