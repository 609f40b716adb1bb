"""Run the asv suite on this checkout or on earlier commits, and open the dashboard."""

import io
import json
import os
import subprocess
import sys
import webbrowser
from argparse import ArgumentParser
from contextlib import suppress
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Thread
from zipfile import ZipFile

import numpy as np

ROOT = Path(__file__).parents[2]
_NEEDED = ("asv", "clarabel", "qics", "osqp", "daqp")
_HISTORY = "FirstInput|WarmStep|TrackerStep|KickedStep"  # the rest is too slow to repeat


def _git(*arguments: str) -> bytes:
    done = subprocess.run(["git", *arguments], cwd=ROOT, stdout=subprocess.PIPE)
    if done.returncode:
        sys.exit(f"git {arguments[0]} failed: the dashboard needs a clone that has these commits")
    return done.stdout


class _Asv:
    """asv's commands, with the results and the site in one folder."""

    def __init__(self, folder: Path) -> None:
        self.results, self.site = folder / "results", folder / "html"
        settings = json.loads((ROOT / "asv.conf.json").read_text()) | {
            "repo": str(ROOT),
            "benchmark_dir": str(ROOT / "benchmarks" / "suite"),
            "results_dir": str(self.results),
            "html_dir": str(self.site / "asv"),
        }
        folder.mkdir(parents=True, exist_ok=True)
        self._settings = folder / "dashboard.conf.json"
        self._settings.write_text(json.dumps(settings))

    def __call__(self, *arguments: str, **variables: str) -> bool:
        command = [sys.executable, "-m", "asv", *arguments, "--config", str(self._settings)]
        return subprocess.run(command, env=os.environ | variables).returncode == 0

    def measure(self, commit: str, source: Path, bench: str) -> bool:
        """All commits run in this environment, so only our own code differs between them."""
        which = "--python=same", "--set-commit-hash", commit, "--bench", bench
        how = "--no-pull", "--show-stderr", "--record-samples"
        return self("run", *how, *which, DDMINMAX_SOURCE=str(source))

    def measure_earlier(self, commit: str, bench: str) -> bool:
        archive = ZipFile(io.BytesIO(_git("archive", "--format=zip", commit, "ddminmax")))
        print(f"Measuring {commit[:7]}, though asv's progress lines name HEAD", flush=True)
        with TemporaryDirectory() as folder:
            archive.extractall(folder)
            return self.measure(commit, Path(folder), bench)


def _commits(span: str, count: int) -> list[str]:
    """Return commits that changed the package, evenly spread from the newest to the oldest."""
    commits = _git("rev-list", "--first-parent", span, "--", "ddminmax").decode().split()
    if not commits:
        sys.exit(f"no commit in {span} changes the package")
    places = np.linspace(0, len(commits) - 1, min(count, len(commits)))
    return [commits[round(place)] for place in places]


def _serve(site: Path) -> None:
    """Serve to this machine alone: ``asv preview`` would listen on every interface."""
    handler = partial(SimpleHTTPRequestHandler, directory=str(site))
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server, suppress(KeyboardInterrupt):
        address = f"http://127.0.0.1:{server.server_port}/"
        print(f"Serving it at {address} until Ctrl-C")
        Thread(target=webbrowser.open, args=[address], daemon=True).start()  # a text browser blocks
        server.serve_forever()


def _parser() -> ArgumentParser:
    parser = ArgumentParser(prog="python -m benchmarks.dashboard", description=__doc__)
    what, add = parser.add_mutually_exclusive_group().add_argument, parser.add_argument
    what("--history", metavar="RANGE", help="measure commits of a git range, such as HEAD~20..")
    what("--show", action="store_true", help="measure nothing, and show the results so far")
    add("--commits", type=int, default=5, help="how many of the range (default: %(default)s)")
    add("--bench", metavar="REGEX", help="which benchmarks (default: all; in a history, the loops)")
    add("--docs", action="store_true", help="write the tables and the plot into the docs too")
    add("--folder", type=Path, default=ROOT / ".asv", help="for the results and the site")
    return parser


def main() -> int:
    parser = _parser()
    options = parser.parse_args()
    if options.commits < 1:
        parser.error("--commits must be at least 1")
    if options.docs and os.environ.get("DDMINMAX_QUICK"):
        parser.error("--docs needs the whole suite: unset DDMINMAX_QUICK")
    if missing := [name for name in _NEEDED if not find_spec(name)]:
        parser.error(f"{', '.join(missing)} not found: pip install -e '.[asv]'")
    from .docs import write_docs
    from .page import write_page
    from .results import describe_machine, read_results

    asv, machine, passed = _Asv(options.folder.resolve()), describe_machine(), []
    if options.history:
        for commit in _commits(options.history, options.commits):
            passed.append(asv.measure_earlier(commit, options.bench or _HISTORY))
    elif not options.show:
        head = _git("rev-parse", "HEAD").decode().strip()
        passed.append(asv.measure(head, ROOT, options.bench or "."))

    order = _git("rev-list", "--reverse", "HEAD").decode().split()
    if not (benchmarks := read_results(asv.results, machine["machine"], order)):
        sys.exit("there are no results for this machine and this branch")
    if options.docs:
        write_docs(ROOT, benchmarks, machine)
    if not asv("publish", "--no-pull"):
        return 1
    write_page(asv.site / "index.html", benchmarks, machine)
    print(f"\nThe dashboard is {asv.site / 'index.html'}")
    if not all(passed):
        print("Some benchmarks failed: their errors are above.")
    if sys.stdout.isatty():
        _serve(asv.site)
    else:
        print("Its links into asv's views need a server: run this with --show, in a terminal.")
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
