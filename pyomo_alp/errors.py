"""Errors for bad input. Each message names the component or option and says what to do."""

from __future__ import annotations

from importlib import import_module
from types import ModuleType


class ModelError(ValueError):
    """The model holds something that alp cannot take."""


class OptionError(ValueError):
    """An option is unknown, out of range or contradicts another."""


def require(module: str, extra: str) -> ModuleType:
    """Import an optional library, or say which extra installs it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise ImportError(f"This feature needs {module}. Install it with: pip install 'pyomo-alp[{extra}]'") from error
