"""Recognise the table that ``rostopic echo -p`` writes, whose times are in nanoseconds."""

import re
from dataclasses import replace

from ..util.arrays import IntArray
from .cells import is_missing, number
from .columns import folded
from .table import Table, quoted

_EARLIEST = 1e17  # 1973, in nanoseconds
# A field that says what its message is about, as frame_id does; or, as name0 does, what one
# element of each of the message's arrays is about.
_OWNER = re.compile(r"(.*?\.)(?:\w*names?(\d+)|name|key|ns|child_frame_id|header\.frame_id)")


def with_ros_clocks(table: Table) -> Table:
    """Time each field by its message's stamp, or failing that by the message's arrival."""
    fields = {column: folded(name) for column, name in enumerate(table.names) if name}
    arrival = next((column for column in fields if fields[column] in ("%time", "time")), None)
    if arrival is None or table.aliases:
        return table
    is_marked = fields[arrival] == "%time"
    fields = {c: name for c, name in fields.items() if re.fullmatch(r"field(\..+|\d*)", name)}
    if not fields or not (is_marked or _has_messages(table, arrival, list(fields.values()))):
        return table
    stamps = {
        re.sub(r"(header\.)?stamp$", "", name): column
        for column, name in fields.items()
        if name.endswith(".stamp")
    }
    messages = sorted(stamps, key=len, reverse=True)  # a nested one has a header of its own
    clocks = {
        column: [*(stamps[message] for message in messages if name.startswith(message)), arrival]
        for column, name in fields.items()
    }
    owners: dict[int, list[int]] = {}
    for owner, match in ((c, m) for c, name in fields.items() if (m := _OWNER.fullmatch(name))):
        owned = re.escape(match[1]) + (rf".*\D{match[2]}(\.|$)" if match[2] else "")
        for column in (c for c, name in fields.items() if re.match(owned, name) and c != owner):
            owners.setdefault(column, []).append(owner)
    counts, aliases = {arrival, *stamps.values()}, _aliases(fields)
    return replace(table, clocks=clocks, nanoseconds=counts, aliases=aliases, owners=owners)


def check_owners(table: Table, columns: list[int], rows: IntArray) -> None:
    """Refuse a column that holds one joint, link or frame on some rows and another on others."""
    for owner, column in {one: c for c in columns for one in table.owners.get(c, ())}.items():
        cells = table.cells(owner, rows).astype(str)
        names = [name for name in dict.fromkeys(cells.tolist()) if not is_missing(name)]
        if len(names) > 1:
            raise ValueError(
                f"{table.cell(rows[cells == names[1]][0], owner)}: {quoted(names[0])} changes to "
                f"{quoted(names[1])}, so {table.label(column)!r} mixes their signals; keep the "
                "messages of one, with rows or with rostopic echo --filter"
            )


def _has_messages(table: Table, arrival: int, fields: list[str]) -> bool:
    """Tell ROS messages whose header has lost its % from a table such as ``time,field1,field2``."""
    first = number(str(table.cells(arrival, slice(1))[0]), ".") or 0
    return first > _EARLIEST and any("." in name for name in fields)


def _aliases(fields: dict[int, str]) -> list[tuple[str, list[int]]]:
    """Let ``field.`` be left out, and an array's name stand for all of its elements."""
    columns = {name: [column] for column, name in fields.items()}
    for column, name in fields.items():
        array = name.rstrip("0123456789")
        if array != name and f"{array}0" in columns and array not in fields.values():
            columns.setdefault(array, []).append(column)
    short = {name.removeprefix("field."): found for name, found in columns.items()}
    return list((columns | short).items())
