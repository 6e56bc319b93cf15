"""Makes the reference: finds a package's public names, and marks up plain docstrings."""

import ast
import inspect
import re
import textwrap
from importlib import import_module
from types import ModuleType
from typing import Any

from docutils.nodes import Node
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.util.docutils import SphinxDirective

# What our classes inherit from these is left to their own libraries' manuals.
FOREIGN_BASES = "Env, VectorEnv, VecEnv, ActorCriticPolicy, BasePolicy, BaseModel, Module, object"


def public_names(package: ModuleType) -> list[str]:
    """`__all__`, and the names that need torch, which are imported as `Name as Name` instead."""
    nodes = ast.walk(ast.parse(inspect.getsource(package)))
    lazy = [node.name for node in nodes if isinstance(node, ast.alias) and node.asname == node.name]
    return sorted({*package.__all__, *lazy})


class PublicNames(SphinxDirective):
    """`.. public-names:: PACKAGE` documents each of them. One without a docstring is a warning."""

    required_arguments = 1

    def run(self) -> list[Node]:
        package = import_module(self.arguments[0])
        lines = [f".. module:: {package.__name__}", ""]
        for name in public_names(package):
            thing = getattr(package, name)
            if not thing.__doc__:
                logging.getLogger(__name__).warning("%s has no docstring", name)
            if inspect.isclass(thing):
                lines += [f".. autoclass:: {name}", "   :members:"]
                lines += [f"   :inherited-members: {FOREIGN_BASES}", ""]
            else:
                lines += [f".. autofunction:: {name}", ""]
        return self.parse_text_to_nodes("\n".join(lines))


def _example(match: re.Match[str], language: str) -> str:
    code = textwrap.dedent(match[1]).strip("\n")
    language = "pycon" if code.startswith(">>>") else language
    return f".. code-block:: {language}\n\n{textwrap.indent(code, '   ')}\n\n"


def marked_up(text: str, language: str) -> str:
    """A docstring, which is written for `help`, as reStructuredText."""
    text = re.sub(r"(?<!`)`([^`]+)`(\w?)", lambda m: f"``{m[1]}``" + (m[2] and rf"\ {m[2]}"), text)
    text = re.sub(r'^    ("[\w-]+"):', r"  - ``\1``:", text, flags=re.MULTILINE)
    text = re.sub(r"(^  - .*\n)((?: {8}.*\n)+)", _continued, text, flags=re.MULTILINE)
    example = r"^Examples?:\n((?:  .*\n|\n)+)"
    return re.sub(example, lambda match: _example(match, language), text, flags=re.MULTILINE)


def _continued(match: re.Match[str]) -> str:
    return match[1] + textwrap.indent(textwrap.dedent(match[2]), "    ")


def mark_up_docstring(_: Sphinx, *arguments: Any) -> None:
    lines = arguments[-1]
    lines[:] = marked_up("\n".join(lines) + "\n", "python").splitlines()


def mark_up_help(_: Sphinx, context: Any, lines: list[str]) -> None:
    text = inspect.cleandoc(context.command.help).replace("\b\n", "")
    lines[:] = [*marked_up(text + "\n", "sh").splitlines(), ""]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("public-names", PublicNames)
    app.connect("autodoc-process-docstring", mark_up_docstring, priority=400)  # before Napoleon
    app.connect("sphinx-click-process-description", mark_up_help)
    return {"parallel_read_safe": True}
