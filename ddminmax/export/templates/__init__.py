"""The C that is not translated. It says ``rig`` for the export's name, and has ``@gaps@``."""

import re
from functools import cache
from importlib.resources import files


def fill(file: str, /, **gaps: object) -> str:
    """Return a template with its gaps filled in. A list gives a line for each item, and an empty
    gap leaves no extra blank line."""
    texts = {gap: "\n".join(v) if isinstance(v, list) else str(v) for gap, v in gaps.items()}
    return re.sub(r"\n\n\n+", "\n\n", re.sub(r"@(\w+)@", lambda gap: texts[gap[1]], template(file)))


@cache
def template(file: str) -> str:
    return files(__name__).joinpath(file).read_text(encoding="ascii")


def renamed(code: str, name: str) -> str:
    """Put the export's name in the place of ``rig``. Do it once: the name may contain ``rig``."""
    found = r"(?:rig(?=_|\.[ch]\b)|RIG(?=_))(?<!\w...)"  # a leading \b would be five times slower
    return re.sub(found, lambda word: name if word[0] == "rig" else name.upper(), code)
