"""Recognise the table that ``rostopic echo -p`` writes, whose times are in nanoseconds."""

import re
from dataclasses import replace

from ...util.arrays import IntArray
from ..cells import is_missing, number
from ..columns import folded
from ..table import Table, quoted

_EARLIEST = 1e17  # 1973, in nanoseconds
# A field that names the message which holds it, or with an index one element of its arrays.
_LABEL = re.compile(r"(.*?\.)(?:\w*names?(\d+)|name|key|ns|child_frame_id|header\.frame_id)")


def with_ros_clocks(table: Table) -> Table:
    """Time each field by its message's stamp, or failing that by the message's arrival."""
    fields = {column: folded(name) for column, name in enumerate(table.names) if name}
    arrival = next((column for column in fields if fields[column] in ("%time", "time")), None)
    if arrival is None or table.variables:
        return table
    plain = fields[arrival] == "time"  # the percent sign is taken for a comment's, and dropped
    fields = {c: name for c, name in fields.items() if re.fullmatch(r"field(\..+|\d*)", name)}
    if not fields or (plain and not _is_ros(table, arrival, list(fields.values()))):
        return table
    stamps = {
        re.sub(r"(header\.)?stamp$", "", name): column
        for column, name in fields.items()
        if name.endswith(".stamp")
    }
    owners = sorted(stamps, key=len, reverse=True)  # a nested message has a header of its own
    clocks = {
        column: (*(stamps[owner] for owner in owners if name.startswith(owner)), arrival)
        for column, name in fields.items()
    }
    labels: dict[int, list[int]] = {}
    for label, match in ((c, m) for c, name in fields.items() if (m := _LABEL.fullmatch(name))):
        owned = re.escape(match[1]) + (rf".*\D{match[2]}(\.|$)" if match[2] else "")
        for column in (c for c, name in fields.items() if re.match(owned, name) and c != label):
            labels.setdefault(column, []).append(label)
    counts, aliases = {arrival, *stamps.values()}, _aliases(fields)
    return replace(table, clocks=clocks, nanoseconds=counts, aliases=aliases, labels=labels)


def check_labels(table: Table, columns: list[int], rows: IntArray) -> None:
    """Refuse a column that holds one joint, link or frame on some rows and another on others."""
    for label, column in {one: c for c in columns for one in table.labels.get(c, ())}.items():
        first = ""
        for index, cell in enumerate(map(str, table.column(label)[rows])):
            if cell != first and not is_missing(cell) and cell != (first := first or cell):
                raise ValueError(
                    f"{table.cell(rows[index], label)}: {quoted(first)} changes to {quoted(cell)}, "
                    f"so {table.label(column)!r} mixes their signals; keep the messages of one, "
                    "with rows or with rostopic echo --filter"
                )


def _is_ros(table: Table, arrival: int, fields: list[str]) -> bool:
    """Tell messages from a table such as ``time,field1,field2`` that has lost or never had a %."""
    first = number(str(table.column(arrival)[0]), ".") or 0
    return table.commented or (first > _EARLIEST and any("." in name for name in fields))


def _aliases(fields: dict[int, str]) -> list[tuple[str, list[int]]]:
    """Let ``field.`` be left out, and an array's name stand for all of its elements."""
    columns = {name: [column] for column, name in fields.items()}
    for column, name in fields.items():
        array = name.rstrip("0123456789")
        if array != name and f"{array}0" in columns and array not in fields.values():
            columns.setdefault(array, []).append(column)
    short = {name.removeprefix("field."): found for name, found in columns.items()}
    return list((columns | short).items())
