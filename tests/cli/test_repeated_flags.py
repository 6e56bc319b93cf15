import click
import pytest
from support import cli

from policies.cli import main


@pytest.mark.parametrize("name", main.commands)
def test_each_flag_that_takes_one_value_warns_when_repeated(name):
    options = [one for one in main.commands[name].params if isinstance(one, click.Option)]
    for option in (one for one in options if not one.is_flag):
        flag = option.opts[0]
        warning = f"Warning: {flag} was given 2 times; only the last, b, is used.\n"
        if name == "benchmark" and flag in ("--suite", "--n", "--load", "--traffic"):
            warning = warning.replace("\n", " `fluidswitch sweep` runs several.\n")
        found = cli(name, flag, "a", f"{flag}=b", "--help").stderr
        assert found == ("" if option.multiple else warning)
        assert not cli(name, flag, flag, "--help").stderr  # the second is the first one's value


def test_a_switch_warns_only_if_it_has_two_meanings():
    assert not cli("solve", "--json", "--json", "-h").stderr
    assert (
        "--epochs/--no-epochs was given 2" in cli("solve", "--epochs", "--no-epochs", "-h").stderr
    )
