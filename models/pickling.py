"""Let a built model be pickled. There is no maths here.

A Pyomo component keeps the function that built it, and pickle takes no local function or lambda.
The rows are built already, so the pickle can do without.
"""

import sys
from collections.abc import Callable
from types import FunctionType
from typing import Any

from pyomo.core.base.block import Block
from pyomo.core.base.initializer import InitializerBase

from hetbeam.errors import InputError


class _LocalRule:
    """Works as the function does, in the model and in its clones. A pickle holds only its name."""

    def __init__(self, name: str, function: Callable[..., Any] | None = None) -> None:
        self.__name__, self.function = name, function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if self.function is None:
            raise InputError(
                f"The rule '{self.__name__}' was not pickled: define it at a module's top level."
            )
        return self.function(*arguments, **keywords)

    def __deepcopy__(self, memo: Any) -> "_LocalRule":
        return self

    def __reduce__(self) -> tuple[Any, ...]:
        return _LocalRule, (self.__name__,)


def leave_rules_behind(block: Any) -> None:
    for component in block.component_objects(descend_into=False):
        for name, held in list(vars(component).items()):
            if _is_local(held):
                vars(component)[name] = _LocalRule(held.__name__, held)
            while isinstance(held, InitializerBase):
                if _is_local(function := getattr(held, "_fcn", None)):
                    held._fcn = _LocalRule(function.__name__, function)  # type: ignore[union-attr]
                held = getattr(held, "_initializer", None)
        if isinstance(component, Block):
            for inner in component.values():
                leave_rules_behind(inner)


def _is_local(function: Any) -> bool:
    """Whether pickle could not find it by name."""
    if not isinstance(function, FunctionType):
        return False
    return getattr(sys.modules.get(function.__module__), function.__qualname__, None) is not function
