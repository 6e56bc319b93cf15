import json
import os

import pytest
from support import COMMAND, EXAMPLES, cli, python

from policies.cli import main

COUNTEREXAMPLE = EXAMPLES / "counterexample.json"


@pytest.mark.parametrize("command", [[], *([name] for name in main.commands)])
def test_help_has_an_example(command):
    assert "Example" in cli(*command, "--help").stdout


def test_help_loads_nothing_heavy():
    code = "import sys, policies.cli; print({'numpy', 'gymnasium', 'rich'} & set(sys.modules))"
    assert python("-c", code).strip() == "set()"


@pytest.mark.slow
def test_the_default_table_has_the_whole_zoo():
    lines = cli("benchmark", "--episodes", 2, "--jobs", 1).stdout.splitlines()
    names = {line.split()[0] for line in lines[4:16]}
    assert names == {
        "algorithm4",
        "algorithm4-fast",
        "cmu",
        "max-weight",
        "optimal",
        "random",
        "ppo",
        "sac",
        "equivariant",
        "ppo-equivariant",
        "ppo-plain",
        "pathwise",
    }


@pytest.mark.slow
@pytest.mark.parametrize(
    "arguments", [["solve", COUNTEREXAMPLE], ["benchmark", "algorithm4", "--episodes", 3]]
)
def test_compiled_solvers_add_nothing_to_piped_json(arguments):
    output = python("-c", "from policies.cli import main; main()", *arguments, "--json")
    assert json.loads(output)["format"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("benchmark best", "unknown policy 'best'"),
        ("benchmark missing.py:act", "missing.py: no such file"),
        ("benchmark no_module:act", "No module named"),
        (f"benchmark {EXAMPLES}/my_policy.py:other", "defines no 'other'"),
        (f"benchmark {EXAMPLES}/my_policy.py", "say what to run"),
        ("benchmark cmu,speed=2", "speed"),
        ("benchmark --load 1.2", "load"),
        ("benchmark --episodes 0", "episodes"),
        ("benchmark --episodes many", "--episodes"),
        ("benchmark --n 65", "limited to n = 64"),
        ("benchmark --action-mode mu", "action_mode"),
        ("benchmark --env Switch", "PacketSwitch-v0"),
        ("benchmark --suite paper", "paper-v1"),
        ("benchmark --suite paper-v1 --n 4", "fixes every setting"),
        (f"benchmark --instance {COUNTEREXAMPLE} --n 3", "contradict"),
        (f"benchmark --costs {COUNTEREXAMPLE}", "counterexample.json: "),
        ("solve missing.json", "does not exist"),
        (f"solve {EXAMPLES}/my_policy.py", "not valid JSON"),
        ("replay best", "unknown policy"),
        ("replay cmu --out a.png", ".gif"),
        ("train dqn --out x", "equivariant"),
    ],
)
def test_a_mistake_gets_one_line(arguments, message):
    result = cli(*arguments.split())
    assert result.exit_code != 0 and result.stdout == ""
    assert result.stderr.count("\n") == 1 and message in result.stderr


@pytest.mark.parametrize("encoding", ["gbk", "cp932", "cp1251", "ascii"])
def test_help_and_tables_can_be_printed_in_any_encoding(encoding):
    texts = [cli(command, "--help").stdout for command in main.commands]
    texts.append(cli("benchmark", "cmu", "--episodes", 1).stdout)
    assert all(text.encode(encoding) for text in texts)


@pytest.mark.slow
def test_a_name_that_the_console_cannot_show_is_spelled_out(tmp_path):
    (tmp_path / "µ.py").write_text("def act(_): return [1] * 9")
    command = ["benchmark", tmp_path / "µ.py:act", "--episodes", 1]
    assert "\\xb5.py:act" in python(COMMAND, *command, env=os.environ | {"PYTHONIOENCODING": "gbk"})
