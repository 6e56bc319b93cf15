"""Resolving each way to name a policy into a description that any process can build it from."""

import hashlib
import inspect
import pickle
import re
import sys
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from .. import zoo
from ..learned.agents import FILES, holds_agent, load_agent
from ..problems import PROBLEMS
from ..problems.base import Factory, Problem
from ..support.options import AFTER_FILES, COMMON, split_common, split_name, zoo_options
from . import sb3
from .pickling import OUR_PACKAGES, is_patched, pickle_whole
from .plugins import Bundle, bundle_source, import_source, is_policy, member, python_files

BUILT_IN = "zoo"  # the checksum of our own policies, which the release's version covers


@dataclass(frozen=True)
class CodeOrigin:
    """How to get a policy or a `wrap` function, and the Python files that it needs."""

    load: Callable[[], Any]
    checksum: Callable[[], str]
    bundle: Bundle | None = None
    held: bool = False  # the caller has it in memory, and may have changed it since its import

    def for_workers(self) -> "CodeOrigin":
        """Return an origin that loads the same object in another process, or raise if none can."""
        if not self.held:
            return self
        return CodeOrigin(partial(pickle.loads, pickle_whole(self.load())), str)


@dataclass(frozen=True)
class NamedPolicy:
    """A policy as the user named it, in a form that can be sent to another process.

    Loading it gives a policy, a class, or (if `from_zoo`) a factory to build one with.
    """

    name: str
    origin: CodeOrigin
    part: str = ""  # which zoo name, or which member of a file
    from_zoo: bool = False
    options: dict[str, object] = field(default_factory=dict)  # for the factory
    action_mode: str | None = None
    shaped: bool | None = None
    wrap: CodeOrigin | None = None
    wrap_part: str = ""
    row: str | None = None  # the name that it was given, which other runs may share
    tracked: bool = False  # a fluid policy that the packet switch tracks: "packet:NAME"
    deterministic: bool = True
    episode_seed: bool = False  # `reset` gets the episode's seed, as it did before version 0.3.0

    @property
    def built_in(self) -> bool:
        return self.from_zoo and not self.wrap and self.origin.checksum() == BUILT_IN

    @property
    def held(self) -> bool:
        return any(one.held for one in (self.origin, self.wrap) if one)

    def for_workers(self) -> "NamedPolicy":
        """The policy as it is in this process, ready to be sent to others."""
        wrap = self.wrap and self.wrap.for_workers()
        return replace(self, origin=self.origin.for_workers(), wrap=wrap)

    @property
    def bundles(self) -> list[Bundle]:
        return [one.bundle for one in (self.origin, self.wrap) if one and one.bundle]

    @property
    def variant(self) -> str:
        """The member, options and wrappers, which tell apart policies with the same checksum."""
        wrap = self.wrap and f"{self.wrap_part} in {self.wrap.checksum()}"
        options = sorted(self.options.items())
        options += [] if self.deterministic else [("deterministic", False)]
        return repr((self.part, options, self.action_mode, self.shaped, wrap, self.tracked))

    def load(self) -> Any:
        """Import or read the policy. Call this inside `Namespace(*bundles)`."""
        loaded, wrap_given = self.origin.load(), self.wrap is not None
        if isinstance(loaded, sb3.SavedModel):
            loaded = loaded.load(wrap_given)
        elif sb3.is_model(loaded):
            loaded = sb3.from_model(loaded, wrap_given)
        if isinstance(loaded, sb3.Sb3Policy) and not self.deterministic:
            return replace(loaded, samples=True)
        return _acting(loaded)


@dataclass(frozen=True)
class GivenPolicy:
    """A policy that has its name in the report, but has not yet been looked up."""

    name: str
    row: str | None  # as in `NamedPolicy`
    policy: object

    def resolve(self, problem: Problem[Any]) -> NamedPolicy:
        return replace(_resolve(self.policy, problem), name=self.name, row=self.row)


def resolve_all(policies: Any, problem: Problem[Any]) -> list[NamedPolicy]:
    """Describe the policies that a user gave, for one kind of switch."""
    return [given.resolve(problem) for given in name_all(policies)]


def name_all(policies: Any) -> list[GivenPolicy]:
    """List the policies that a user gave, each under a name of its own.

    `policies` is one policy, several, or a dictionary from a row's name to a policy or to a list of
    training runs. A repeated name gets a number, as in "mine (2)".
    """
    pairs: list[tuple[str | None, object]] = []
    if isinstance(policies, dict):
        for row, runs in policies.items():
            if not (runs := _listed(runs)):
                raise ValueError(f"policies: the list for {row} is empty; give its runs")
            pairs += [(str(row), run) for run in runs]
    else:
        for policy in _listed(policies):
            pairs.append(split_name(policy) if isinstance(policy, str) else (None, policy))
    rows = {row for row, _ in pairs}
    given: dict[str, GivenPolicy] = {}
    for row, policy in pairs:
        name = wanted = _default_name(policy) if row is None else row
        count = 1
        while name in given or (name in rows and name != row):
            count += 1
            name = f"{wanted} ({count})"
        given[name] = GivenPolicy(name, row, policy)
    return list(given.values())


def _listed(policies: Any) -> list[object]:
    if isinstance(policies, str) or is_policy(policies) or not isinstance(policies, Iterable):
        return [policies]
    return list(policies)


def _default_name(policy: object) -> str:
    if isinstance(policy, str | Path):
        return str(policy)
    return str(getattr(policy, "__name__", type(policy).__name__))


def _resolve(policy: object, problem: Problem[Any]) -> NamedPolicy:
    if not isinstance(policy, str | Path):
        if sb3.is_model(policy):  # keep only its network and inputs, which a worker can be sent
            try:
                policy = sb3.from_model(policy, False)
            except ValueError as error:
                raise ValueError(f"{_default_name(policy)}: {error}") from error
        return NamedPolicy("", _object(_acting(policy)))
    text = str(policy)
    if problem.followed and (followed := problem.followed_name(text)) is not None:
        return replace(_from_text(followed, problem.followed), tracked=True)
    return _from_text(text, problem)


def _acting(policy: object) -> object:
    """Return the object if it can serve as a policy, and refuse it otherwise."""
    if isinstance(policy, list | tuple):
        raise ValueError('policies: give several runs a name, as in {"mine": [run1, run2]}')
    if not is_policy(policy):
        raise ValueError(
            f"expected a policy's name, a function, a class or an object with predict, "
            f"found {policy!r:.60}"
        )
    return policy


def _from_text(text: str, problem: Problem[Any]) -> NamedPolicy:
    name = text.partition(",")[0]
    if zoo.home(name):
        factory, options = zoo.factory(name, problem), zoo_options(text)
        own = inspect.signature(factory).parameters
        common = {key: options.pop(key) for key in COMMON if key in options and key not in own}
        ours = zoo.is_shipped(name, problem) and not is_patched(getattr(factory, "func", factory))
        origin = _known(factory, BUILT_IN) if ours else _object(factory)
        named = NamedPolicy(text, origin, name, from_zoo=True, options=options)
    else:
        target, common = split_common(text)
        named = _from_files(target, problem)
    if "wrap" in common:
        where, _, what = str(common["wrap"]).rpartition(":")
        if not where or not all(part.isidentifier() for part in what.split(".")):
            raise ValueError(f"{text}: name the wrap function as in wrap=train.py:wrap")
        named = replace(named, wrap=member_origin(where, what), wrap_part=what)
    for key in sorted(common.keys() & {"deterministic", "shaped"}):
        if not isinstance(common[key], bool):
            raise ValueError(f"{text}: write {key}=True or {key}=False")
        named = replace(named, **{key: common[key]})  # type: ignore[arg-type]
    if "action_mode" in common:
        named = replace(named, action_mode=str(common["action_mode"]))
    return named


def _from_files(text: str, problem: Problem[Any]) -> NamedPolicy:
    path = Path(text)
    if re.search(r",\s*\w+\s*=[^/\\:]*$", text) and not path.exists():
        raise ValueError(f"{text}: the only options after a file are {', '.join(AFTER_FILES)}")
    if holds_agent(path):
        network = load_agent(path)[0]["network"]
        if network not in problem.networks:
            trained_for = next(one for one in PROBLEMS.values() if network in one.networks)
            raise ValueError(f"{text} {problem.misplaced(text, trained_for)}")
        bundle = Bundle.of(path, [path / file for file in FILES])
        origin = CodeOrigin(partial(_load_agent, problem.agent, bundle), lambda: bundle.checksum)
        return NamedPolicy(text, origin, from_zoo=True)
    if path.is_dir():
        if not sb3.is_run(path):
            raise ValueError(
                f"{text}: has no {FILES[0]}; name a folder that `train` or the RL Zoo wrote"
            )
        return _saved(text, sb3.find(path, None))
    if zipped := re.fullmatch(r"(.*?\.zip)(?::(.*))?", text, re.IGNORECASE):
        model, statistics = zipped.groups()
        found = sb3.find(_existing(model), _existing(statistics) if statistics else None)
        return _saved(text, found)
    if text.endswith(".py"):
        raise ValueError(f"{text}: say what to run in it, as in {text}:act")
    where, _, what = text.rpartition(":")
    if not where or any(one.followed_name(text) is not None for one in PROBLEMS.values()):
        try:
            zoo.factory(text, problem)
        except ValueError as error:
            raise ValueError(f"{error}, or give file.py:name, a run's folder or a .zip") from None
    return NamedPolicy(text, member_origin(where, what), what)


def _saved(text: str, saved: sb3.SavedModel) -> NamedPolicy:
    return NamedPolicy(text, _known(saved, saved.checksum))


def member_origin(where: str, what: str) -> CodeOrigin:
    """The origin of something that a file or an installed module defines."""
    file = where if where.endswith(".py") else f"{where}.py"
    if file == where or Path(file).is_file():
        bundle = bundle_source(_existing(file))
        return CodeOrigin(
            lambda: member(import_source(bundle), what), lambda: bundle.checksum, bundle
        )
    held = where.partition(".")[0] in sys.modules
    return CodeOrigin(
        lambda: member(_import(where), what), partial(_module_checksum, where), held=held
    )


def _known(value: object, checksum: str) -> CodeOrigin:
    return CodeOrigin(lambda: value, lambda: checksum)


def _object(value: object) -> CodeOrigin:
    """The origin of an object that the caller has in memory.

    The checksum covers only its source code; a resumed evaluation finds other changes by replaying
    episodes. Our own classes get an empty checksum, since their code changes with each release.
    """
    defined: Any = value if inspect.isroutine(value) or inspect.isclass(value) else type(value)
    try:
        code = inspect.getsource(defined)
    except (OSError, TypeError):
        code = ""
    if getattr(value, "__name__", "") == "<lambda>":
        code = ""  # its source is the whole line around it
    ours = str(getattr(defined, "__module__", "")).partition(".")[0] in OUR_PACKAGES
    checksum = "" if ours else hashlib.sha256(code.encode()).hexdigest()
    return replace(_known(value, checksum), held=True)


def _existing(text: str) -> Path:
    if not Path(text).is_file():
        raise ValueError(f"{text}: no such file")
    return Path(text)


def _load_agent(agent: Factory, bundle: Bundle) -> Factory:
    return partial(agent, folder=bundle.locate())


def _import(module: str) -> Any:
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))  # a console script, unlike python -m, leaves it out
    return import_module(module)


def _module_checksum(module: str) -> str:
    """A checksum of the Python files of the module's whole top-level package."""
    top = _import(module.partition(".")[0])
    files = [file for folder in getattr(top, "__path__", []) for file in python_files(Path(folder))]
    paths = sorted(files) or [Path(file) for file in [getattr(top, "__file__", None)] if file]
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
