"""A progress bar for the outermost piece of long work."""

from __future__ import annotations

import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from typing import Any, TextIO

DELAY = 1.0  # seconds of work before a bar appears
TICK = 0.5  # seconds between redraws while no step ends

_nested: ContextVar[bool] = ContextVar("nested", default=False)


@contextmanager
def without_bars() -> Iterator[None]:
    token = _nested.set(True)
    try:
        yield
    finally:
        _nested.reset(token)


def _screen() -> TextIO | None:
    """The stream that somebody is watching, if there is one."""
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    if hasattr(shell, "kernel"):
        return sys.stdout  # a notebook shows stderr as an error
    try:
        return sys.stderr if sys.stderr.isatty() else None
    except (AttributeError, ValueError):  # absent or closed
        return None


class Progress:
    """A context manager. It is silent in a pipe, inside another `Progress`, on a worker and when `quiet`."""

    def __init__(self, title: str, total: int | None = None, unit: str = "solve", quiet: bool = False) -> None:
        self._style = {"desc": title, "total": total, "unit": f" {unit}"}
        self._quiet = quiet
        self._bar: Any = None
        self._lock = threading.Lock()
        self._over = threading.Event()
        self._exits = ExitStack()

    def __enter__(self) -> Progress:
        screen = None if self._quiet or _nested.get() else _screen()
        if screen is not None:
            from tqdm import tqdm

            bar = tqdm(
                **self._style, file=screen, delay=DELAY, leave=False, miniters=0, smoothing=0, dynamic_ncols=True
            )
            self._bar = self._exits.enter_context(bar)
            ticker = threading.Thread(target=self._tick, daemon=True)
            ticker.start()
            self._exits.callback(ticker.join)
            self._exits.callback(self._over.set)
        self._exits.enter_context(without_bars())
        return self

    def __exit__(self, *_: object) -> None:
        self._exits.close()

    def advance(self, steps: int = 1) -> None:
        if self._bar is not None:
            with self._lock:
                self._bar.update(steps)

    def status(self, text: str) -> None:
        """Show `text` after the bar."""
        if self._bar is not None:
            self._bar.set_postfix_str(text, refresh=False)
            self.advance(0)

    def _tick(self) -> None:
        """One step may be a simulation that takes minutes."""
        while not self._over.wait(TICK):
            self.advance(0)
