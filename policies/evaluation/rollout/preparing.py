"""Loading and building every policy before the work starts, so that a mistake shows at once."""

from typing import Any

from ...loading.spec import NamedPolicy, resolve_all
from ...reports.records import Setup
from .base import Runner, describe
from .building import Misfit


def prepare(policies: Any, runner: Runner[Any]) -> tuple[dict[str, Setup], list[str]]:
    """Give the runner its policies, by default the zoo. Returns how each is played, and notes."""
    whole_zoo, problem = policies is None, runner.setting.problem
    given = resolve_all(problem.default_policies() if whole_zoo else policies, problem)
    if not given:
        raise ValueError("policies: the list is empty; name some, or pass None for the zoo")
    setups, notes = {}, []
    for named in given:
        runner.policies[named.name], player = named, None
        try:
            player = runner.player(named.name)
            setups[named.name], own_notes = player.describe()
            notes += [f"{named.name} {note}" for note in own_notes]
        except KeyboardInterrupt:
            raise KeyboardInterrupt(f"while {named.name} was being loaded") from None
        except (Exception, SystemExit) as error:
            reason = str(error) if isinstance(error, ValueError) else describe(error)
            if whole_zoo and isinstance(error, ValueError):
                del runner.policies[named.name]
                notes.append(f"{named.name} is left out: {reason}.")
            elif not (player and player.is_users_class) or isinstance(error, Misfit):
                raise ValueError(f"{named.name}: {reason}") from error
            # What remains is a user's class that raises: its first episode reports that.
    return setups, notes


def rows_of(policies: dict[str, NamedPolicy]) -> dict[str, list[str]]:
    """The names of each row's training runs."""
    rows: dict[str, list[str]] = {}
    for name, named in policies.items():
        rows.setdefault(name if named.row is None else named.row, []).append(name)
    return rows
