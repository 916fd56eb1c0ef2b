"""Public names for what a public class inherits from a private one."""

from types import FunctionType


def adopt_methods(public: type) -> None:
    """Give a class its own copy of each public method of its bases in this package.

    Python names a function's class in the error for a mistyped keyword, and would otherwise name
    one that the user has never met.
    """
    for base in public.__mro__[1:]:
        for name, member in vars(base).items():
            function = member.__func__ if isinstance(member, classmethod) else member
            inherited = base.__module__.startswith("metaofw.") and name not in vars(public)
            named = name == "__init__" or not name.startswith("_")
            if inherited and named and isinstance(function, FunctionType):
                copy = _copied(function)
                _name_after(public, name, copy)
                setattr(public, name, copy if member is function else type(member)(copy))


def _name_after(public: type, name: str, function: FunctionType) -> None:
    function.__module__, function.__qualname__ = public.__module__, f"{public.__name__}.{name}"


def _copied(function: FunctionType) -> FunctionType:
    copy = FunctionType(
        function.__code__, function.__globals__, None, function.__defaults__, function.__closure__
    )
    copy.__kwdefaults__, copy.__annotations__ = function.__kwdefaults__, function.__annotations__
    return copy
