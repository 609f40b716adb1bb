"""Walks over the records that a kernel's first argument leads to."""

from collections import defaultdict
from collections.abc import Collection, Iterator

from ..compiled.machine.memory import Struct
from .translate.kinds import INT, Path, Sizes, fields_of


def records_from(record: Struct, path: Path = ()) -> Iterator[tuple[Path, Struct]]:
    """Yield this record and all that it leads to, each with the path of fields to it."""
    yield path, record
    for field, value in record.__getstate__().items():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Struct):
                yield from records_from(item, (*path, field))


def fixed_sizes(root: Struct, constant: Collection[type[Struct]]) -> Sizes:
    """Return the integers that the C can take as constants.

    These are all those of the ``constant`` classes, and the field `size` of any other. A kernel
    knows only the class of its argument, so a field is kept only if every record of that class
    leads to the same value.
    """
    found = defaultdict(set)
    for _, start in records_from(root):
        for path, record in records_from(start):
            for field, kind in fields_of(type(record)).items():
                if kind == INT and (type(record) in constant or field == "size"):
                    found[type(start), (*path, field)].add(getattr(record, field))
    return {key: values.pop() for key, values in found.items() if len(values) == 1}
