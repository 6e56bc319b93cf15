import shlex
from pathlib import Path

import pytest
from support import cli

from policies.cli import main

SMALL = {
    "benchmark": ["--episodes", 1, "--jobs", 1],
    "delay": ["--slots", 200, "--jobs", 1],
    "diagnose": [],
    "replay": ["--frames", 2],
    "solve": [],
    "sweep": ["--episodes", 1, "--jobs", 1],
    "traffic": [],
}


def examples(command):
    """The words of each example, as a shell would read them."""
    words = shlex.split(cli(*command, "--help").stdout.split("Example")[1].split("\n\n")[0])
    starts = [k for k, word in enumerate(words) if word in ("fluidswitch", "echo")]
    return [words[a:b] for a, b in zip(starts, [*starts[1:], None], strict=True)]


def parse(name, arguments):
    """Under `main`, as in a real call: a command keeps the help flags of its first context."""
    parent = main.make_context("fluidswitch", [name, *arguments])
    return main.commands[name].make_context(name, arguments, parent=parent)


@pytest.mark.slow
@pytest.mark.parametrize("command", [[], *([name] for name in main.commands)], ids=str)
def test_examples_work_in_an_empty_folder(command, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert examples(command)
    for program, name, *arguments in examples(command):
        if program == "echo":
            assert arguments[0] == ">"
            Path(arguments[1]).write_text(name)
        elif command in (["train"], ["reproduce"]) or "--suite" in arguments:
            parse(name, arguments)  # too slow to run, but it must parse
            assert cli(name, "-h").exit_code == 0
        else:
            result = cli(name, *arguments, *SMALL[name])
            assert result.exit_code == 0 and result.stdout, result.stderr
