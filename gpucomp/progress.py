"""How long work reports its progress."""

from collections.abc import Callable
from typing import TypeAlias

Progress: TypeAlias = Callable[[str, float], None]
"""Called with the name of a stage and the share of that stage that is done, from 0 to 1."""

Notify: TypeAlias = Callable[[str], None]
"""Called with a one-line remark that a user should see."""


def silent(stage: str, done: float) -> None:
    """The `Progress` that shows nothing."""


def quiet(remark: str) -> None:
    """The `Notify` that shows nothing."""


class Stopped(BaseException):
    """Raised by a `Progress`, to unwind work whose result nobody wants any more."""
