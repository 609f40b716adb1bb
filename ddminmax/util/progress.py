"""A progress bar for searches. It shows on a terminal, once they have taken a while."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any

_DELAY = 1.5  # seconds; a bar for a shorter search would only flicker
_bar: ContextVar[Any] = ContextVar("bar", default=None)


@contextmanager
def showing_progress(label: str, wanted: bool = True) -> Iterator[None]:
    """Show a bar that counts each `tick` within this block."""
    from tqdm import tqdm

    disable = None if wanted else True  # with None, tqdm asks whether it writes to a terminal
    with tqdm(desc=label, unit=" designs", delay=_DELAY, leave=False, disable=disable) as bar:
        token = _bar.set(bar)
        try:
            yield
        finally:
            _bar.reset(token)


def tick() -> None:
    """Count one design as tried."""
    if (bar := _bar.get()) is not None:
        bar.update()
