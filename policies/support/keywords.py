"""Refusing a misspelt keyword before it is passed on."""

import inspect
from collections.abc import Callable, Collection, Iterable
from difflib import get_close_matches


def keywords_of(function: Callable[..., object]) -> set[str]:
    """The names of a function's parameters, without `*args` and `**kwargs`."""
    parameters = inspect.signature(function).parameters.values()
    return {p.name for p in parameters if p.kind not in (p.VAR_POSITIONAL, p.VAR_KEYWORD)}


def require_known(given: Iterable[str], known: Collection[str]) -> None:
    """Raise a `TypeError`, as Python does, for an unknown keyword, and suggest the nearest."""
    for keyword in given:
        if keyword in known:
            continue
        if nearest := get_close_matches(keyword, known, 1):
            way_out = f"did you mean {nearest[0]!r}?"
        else:
            way_out = f"choose from {', '.join(sorted(known))}" if known else "it takes none"
        raise TypeError(f"unexpected keyword argument {keyword!r}; {way_out}")
