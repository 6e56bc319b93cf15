"""The options that follow a policy's name, as in `model.zip,action_mode=priorities`."""

import ast
import os
import re

COMMON = ("action_mode", "wrap", "shaped")  # any policy takes these
AFTER_FILES = (*COMMON, "deterministic")
_TAKE_WORDS = (*AFTER_FILES, "ties")  # their values need no quotes


def split_common(text: str) -> tuple[str, dict[str, object]]:
    """Split text into a path and the options of `AFTER_FILES`. Other commas stay in the path."""
    if os.path.exists(text):
        return text, {}
    target, *assignments = re.split(rf",(?=\s*(?:{'|'.join(AFTER_FILES)})\s*=)", text)
    return target, _parse(text, assignments)


def split_name(text: str) -> tuple[str | None, str]:
    """Split NAME=POLICY. The name is None without one, as in the path rate=0.1/model.zip."""
    named = re.fullmatch(r"([^=,:/\\]+)=(.+)", text)
    path = split_common(text)[0] if named else text
    if not named or os.path.exists(path) or os.path.exists(path.rpartition(":")[0]):
        return None, text
    return named[1], named[2]


def zoo_options(text: str) -> dict[str, object]:
    """Parse all the options that follow a zoo policy's name."""
    _, comma, rest = text.partition(",")
    return _parse(text, re.split(r",(?=\s*\w+\s*=)", rest) if comma else [])


def _parse(text: str, assignments: list[str]) -> dict[str, object]:
    options: dict[str, object] = {}
    for assignment in assignments:
        key, _, value = (part.strip() for part in assignment.partition("="))
        if key in options:
            raise ValueError(f"{text}: gives {key} twice; keep one")
        try:
            options[key] = ast.literal_eval(value)
        except (SyntaxError, ValueError):
            if key not in _TAKE_WORDS or not value:
                raise ValueError(f"{text}: write options as in max-weight,weighted=False") from None
            options[key] = value
    return options
