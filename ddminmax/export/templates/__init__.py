"""The hand-written C, as Jinja templates in which ``rig`` stands for the export's name."""

import jinja2

from ...compiled.status import STATUSES
from ..spelling import INDENT, initialiser, numeral


def _by_verdict(statuses: dict[int, str]) -> str:
    """Return the initialiser of an array that maps each verdict of the kernels to its status."""
    rows = [f"{INDENT}[{v}] = RIG_{word},\n" for v, word in statuses.items() if word in STATUSES]
    return f"{{\n{''.join(rows)}}}"


_JINJA = jinja2.Environment(
    loader=jinja2.PackageLoader(__name__, ""),
    undefined=jinja2.StrictUndefined,
    trim_blocks=True,
    keep_trailing_newline=True,
)
_JINJA.filters |= {"array": initialiser, "numeral": numeral, "by_verdict": _by_verdict}


def render(file: str, /, **values: object) -> str:
    return _JINJA.get_template(file).render(values)
