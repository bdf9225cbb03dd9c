"""Every option, declared once. Nothing here imports Pyomo or numpy."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any

from pyomo_alp.errors import OptionError
from pyomo_alp.options.core import CoreOptions
from pyomo_alp.options.decomposition import DecompositionOptions
from pyomo_alp.options.tuning import TuningOptions


@dataclass(frozen=True)
class Options(DecompositionOptions, TuningOptions, CoreOptions):
    """The options of one call."""


DECLARED = {declared.name: declared for declared in fields(Options)}


def parse_options(given: Mapping[str, Any]) -> Options:
    """Validate what the user gave."""
    values = {}
    for name, value in given.items():
        if name not in DECLARED:
            nearest = difflib.get_close_matches(str(name), DECLARED, n=1, cutoff=0)[0]
            raise OptionError(f"Unknown option {name!r}. Did you mean {nearest!r}?")
        try:
            values[name] = DECLARED[name].metadata["validator"](value)
        except ValueError as wanted:
            raise OptionError(f"Option {name!r} cannot be {value!r}. Give {wanted}.") from None
    return Options(**values)
