"""Recognise the table that ``rostopic echo -p`` writes: a column ``%time`` for when each message
arrived, and one such as ``field.header.stamp`` for each field. All times are in nanoseconds."""

import re

from .cells import is_missing, parse_number, quoted
from .selection import normalised
from .table import Rows, Table

_EARLIEST = 1e17  # 1973, in nanoseconds
# An owner is a field that says what its message is about, as frame_id does; or, as name0 does,
# what one element of each of the message's arrays is about.
_OWNER = re.compile(r"(.*?\.)(?:\w*names?(\d+)|name|key|ns|child_frame_id|header\.frame_id)")


def recognise_ros(table: Table) -> None:
    """If the table is one of ROS, give each field its clocks, its owners and its short names."""
    names = [normalised(name) for name in table.names]
    fields = {name: i for i, name in enumerate(names) if re.fullmatch(r"field(\..+|\d*)", name)}
    arrival = next((i for i, name in enumerate(names) if name in ("%time", "time")), None)
    if arrival is None or not fields or table.aliases:
        return
    if names[arrival] == "time":  # the header has lost its %, or it is as in time,field1,field2
        first = parse_number(str(table.cells(arrival, range(1))[0]), ".") or 0
        if not (first > _EARLIEST and "." in "".join(fields)):
            return
    stamps = {  # by the message that each belongs to
        re.sub(r"(header\.)?stamp$", "", name): column
        for name, column in fields.items()
        if name.endswith(".stamp")
    }
    messages = sorted(stamps, key=len, reverse=True)  # a nested one has a header of its own
    table.nanoseconds = {arrival, *stamps.values()}
    aliases = {name: [column] for name, column in fields.items()}
    for name, column in fields.items():
        own_stamps = [stamps[message] for message in messages if name.startswith(message)]
        table.clocks[column] = [*own_stamps, arrival]
        if match := _OWNER.fullmatch(name):
            pattern = re.escape(match[1]) + (rf".*\D{match[2]}(\.|$)" if match[2] else "")
            table.owners[column] = [i for other, i in fields.items() if re.match(pattern, other)]
        array = name.rstrip("0123456789")  # "velocity" stands for velocity0, velocity1, ...
        if f"{array}0" in fields and array not in fields:
            aliases.setdefault(array, []).append(column)
    for name, columns in aliases.items():
        table.aliases += [(name, columns), (name.removeprefix("field."), columns)]


def check_owners(table: Table, signals: list[int], rows: Rows) -> None:
    """Refuse a signal that is of one joint, link or frame on some rows and of another on others."""
    for owner, owned in table.owners.items():
        if affected := [column for column in signals if column in owned and column != owner]:
            cells = table.cells(owner, rows).astype(str).tolist()
            names = [name for name in dict.fromkeys(cells) if not is_missing(name)]
            if len(names) > 1:
                row = table.place.row(rows[cells.index(names[1])])
                raise ValueError(
                    f"{row}, column {table.label(owner)!r}: {quoted(names[0])} changes to "
                    f"{quoted(names[1])}, so {table.label(affected[0])!r} mixes their signals; "
                    "keep the messages of one, with rows or with rostopic echo --filter"
                )
