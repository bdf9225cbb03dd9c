"""Every option, declared once. Nothing here imports Pyomo or numpy."""

from __future__ import annotations

import difflib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, fields
from typing import Any

from pyomo_alp.errors import OptionError
from pyomo_alp.options.conflicts import refuse_conflicts
from pyomo_alp.options.core import CoreOptions
from pyomo_alp.options.declaration import Validator
from pyomo_alp.options.decomposition import DecompositionOptions
from pyomo_alp.options.discrete import DiscreteOptions
from pyomo_alp.options.tuning import TuningOptions


@dataclass(frozen=True)
class Options(DecompositionOptions, DiscreteOptions, TuningOptions, CoreOptions):
    """The options of one call."""


DECLARED = {declared.name: declared for declared in fields(Options)}


def parse_options(given: Mapping[str, Any]) -> Options:
    """Validate what the user gave."""
    values = {}
    for name, value in given.items():
        if name not in DECLARED:
            raise unknown_name("option", name, DECLARED)
        values[name] = validated(name, value, DECLARED[name].metadata["validator"])
    options = Options(**values)
    refuse_conflicts(options, [name for name in values if is_changed(name, values[name])])
    return options


def is_changed(name: str, value: Any) -> bool:
    default = DECLARED[name].default
    return value is not None if default is None else value != default


def validated(name: str, value: Any, validator: Validator) -> Any:
    try:
        return validator(value)
    except ValueError as wanted:
        raise OptionError(f"Option {name!r} cannot be {value!r}. Give {wanted}.") from None


def unknown_name(kind: str, name: Any, known: Iterable[str]) -> OptionError:
    nearest = difflib.get_close_matches(str(name).lower(), list(known), n=1, cutoff=0)[0]
    return OptionError(f"Unknown {kind} {name!r}. Did you mean {nearest!r}?")
