"""Make `help()` show the public interface, and not the modules and types behind it."""

import inspect
from abc import ABCMeta
from collections.abc import Callable, Iterable
from typing import Any

PACKAGE = __name__.partition(".")[0]

_BOOKKEEPING = {
    "__abstractmethods__",
    "__annotations__",
    "__dataclass_fields__",
    "__dataclass_params__",
    "__match_args__",
}


class Public(ABCMeta):
    """The type of a class that keeps the methods named in `_hooks` out of `help()`."""

    def __dir__(cls) -> list[str]:
        hooks = {name for base in cls.__mro__ for name in vars(base).get("_hooks", ())}
        return sorted(set(super().__dir__()) - hooks - _BOOKKEEPING)


def publish(objects: Iterable[Any], *, returned: Iterable[type]) -> None:
    """Show these as members of the package, with signatures that have no annotations.

    The annotations stay for type checkers. Docstrings say what an argument may be.

    Args:
        objects: The public classes and functions.
        returned: The classes among them that only the package makes.
    """
    for each in objects:
        if inspect.isclass(each):
            for base in filter(_is_ours, each.__mro__):
                base.__module__ = PACKAGE
                for name in vars(base):
                    _simplify(getattr(base, name, None))
        elif inspect.isfunction(each):
            _simplify(each)
    for each in returned:
        for constructor in (getattr(each, name) for name in ("__new__", "__init__")):
            if inspect.isfunction(constructor):
                first, *_ = inspect.signature(constructor).parameters.values()
                vars(constructor)["__signature__"] = inspect.Signature([first])


def _is_ours(thing: Any) -> bool:
    return str(thing.__module__).startswith(f"{PACKAGE}._")


def _simplify(function: Callable[..., Any] | None) -> None:
    function = getattr(function, "__func__", function)  # of a class method
    if inspect.isfunction(function):
        function.__module__ = PACKAGE if _is_ours(function) else function.__module__
        signature = inspect.signature(function)
        plain = [each.replace(annotation=each.empty) for each in signature.parameters.values()]
        vars(function)["__signature__"] = inspect.Signature(plain)
