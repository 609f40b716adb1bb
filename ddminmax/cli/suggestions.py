"""The whole commands that a refusal or a report suggests."""

import re
import shlex
from argparse import Namespace
from collections.abc import Iterable
from typing import Any

import numpy as np

from ..choices import PER_SAMPLE
from ..diagnosis.advice import Suggestion
from .arguments import spell


def suggested(options: Namespace, suggestions: Iterable[Suggestion]) -> list[dict[str, str]]:
    """Give each suggestion the whole command that follows it."""
    return [
        {"text": text, "command": _command(options.words, changes)} for text, changes in suggestions
    ]


def _command(words: list[str], changes: dict[str, Any]) -> str:
    """Return the user's command with these options changed, and without --force."""
    flags = {f"--{name.replace('_', '-')}": value for name, value in changes.items()}
    if flags.pop("--as-outputs", False):
        words = [re.sub("^--states(?==|$)", "--outputs", word) for word in words]
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if word.partition("=")[0] not in flags and before not in flags and word != "--force"
    ]
    for flag, value in flags.items():
        if isinstance(value, np.ndarray):
            kept += [flag, spell(value)]
        elif value not in (None, PER_SAMPLE):  # those are the defaults
            kept += [flag, str(value)]
    return shlex.join(["ddminmax", *kept])
