"""Reading how a model was trained from an RL Baselines3 Zoo folder, without running its YAML."""

from dataclasses import dataclass
from functools import partial
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import gymnasium as gym

from fluidswitch_env.envs.passive_wrappers import PASSIVE_VECTOR

from ... import problems
from ...adapter import Wrap
from ...base import Switch
from ...support.extras import require_extra
from ...wrapper_checks import is_passive
from .checks import GIVE_WRAP
from .policy import Training


@dataclass(frozen=True)
class WrapperEntry:
    name: str  # dotted
    arguments: dict[str, Any]


@dataclass(frozen=True)
class _Unread:
    """Stands for a Python object in a YAML file, which is never built."""

    tag: str


@dataclass(frozen=True)
class RunSettings:
    """The settings of an RL Zoo run that affect its model's observations and actions."""

    env: str
    action_mode: str | None
    dt: float | None
    wrappers: list[WrapperEntry]
    vector_wrappers: list[WrapperEntry]
    normalised: bool
    frames: int

    def load_training(self, declared: bool) -> Training:
        """Describe the training, and import its wrappers unless the user `declared` a `wrap`."""
        wrap = None if declared else self._build_wrap()
        if not problems.find(self.env):  # another ID may bring wrappers and arguments of its own
            return Training(self.action_mode or None, wrap, dt=self.dt)
        default = Switch.of(gym.make(self.env))
        mode = self.action_mode or default.action_mode
        return Training(mode, wrap, not declared, self.dt, default.env_id, default.shaped)

    def _build_wrap(self) -> Wrap | None:
        for wrapper in self.vector_wrappers:
            module, _, name = wrapper.name.rpartition(".")
            if module.partition(".")[0] != "stable_baselines3" or name not in PASSIVE_VECTOR:
                raise ValueError(
                    f"was trained under the vector wrapper {wrapper.name}; {GIVE_WRAP}"
                )
        layers = [layer for layer in map(_import_wrapper, self.wrappers) if layer]
        return partial(_apply_all, layers) if layers else None


def _import_wrapper(wrapper: WrapperEntry) -> Wrap | None:
    """Import a wrapper and bind its arguments. None if it is passive."""
    try:
        kind = resolve_name(wrapper.name)
    except (ImportError, AttributeError, ValueError) as error:
        raise ValueError(
            f"was trained under {wrapper.name}, which cannot be imported ({error}); put its module "
            f"beside the zip, or {GIVE_WRAP}"
        ) from None
    if isinstance(kind, type) and is_passive(kind):
        return None
    if isinstance(kind, type) and issubclass(kind, gym.wrappers.NormalizeObservation):
        raise ValueError(
            f"was trained under {wrapper.name}, whose statistics the RL Zoo does not save; train "
            "with `normalize: true`, or give a `wrap` that restores them"
        )
    if _has_unread(wrapper.arguments):
        raise ValueError(
            f"was trained under {wrapper.name} with Python objects as arguments, which are not "
            f"read from config.yml; {GIVE_WRAP}"
        )
    return partial(kind, **wrapper.arguments)


def _has_unread(value: object) -> bool:
    if isinstance(value, dict):
        return _has_unread(list(value.values()))
    if isinstance(value, list | tuple):
        return any(map(_has_unread, value))
    return isinstance(value, _Unread)


def _apply_all(layers: list[Wrap], env: gym.Env) -> gym.Env:
    for layer in layers:
        env = layer(env)
    return env


def settings_folder(folder: Path) -> Path | None:
    """Find the subfolder with a run's settings, which is named after the environment."""
    found = [
        file.parent
        for file in folder.glob("*/args.yml")
        if file.with_name("config.yml").is_file() and "-v" in file.parent.name
    ]
    return found[0] if len(found) == 1 else None


def read_run(settings: Path) -> RunSettings:
    config, command = _read_yaml(settings / "config.yml"), _read_yaml(settings / "args.yml")
    try:
        if "policy" not in config or "env" not in command:
            raise ValueError("it names no policy or no environment")
        # The Zoo copies the command's env_kwargs into the configuration only if that has some.
        arguments = config.get("env_kwargs", command.get("env_kwargs")) or {}
        mode, dt = arguments.get("action_mode"), arguments.get("dt")
        frames = config.get("frame_stack") or 1
        if not (isinstance(mode, str | None) and isinstance(frames, int) and frames > 0):
            raise ValueError(f"action_mode is {mode!r} and frame_stack {frames!r}")
        return RunSettings(
            env=command["env"].rpartition(":")[2],
            action_mode=mode,
            dt=None if dt is None else float(dt),
            wrappers=_parse_wrappers(config.get("env_wrapper")),
            vector_wrappers=_parse_wrappers(config.get("vec_env_wrapper")),
            normalised=bool(config.get("normalize")),
            frames=frames,
        )
    except (AttributeError, TypeError, ValueError) as error:
        raise ValueError(
            f"{settings}: config.yml and args.yml are not as the RL Zoo writes them ({error}); "
            "restore them, or move the zip elsewhere and give its action mode and `wrap`"
        ) from None


def _parse_wrappers(entries: Any) -> list[WrapperEntry]:
    """Parse one entry or a list of them, each a name or {name: arguments}."""
    if entries is None:
        return []
    wrappers = []
    for entry in entries if isinstance(entries, list) else [entries]:
        name = entry
        arguments: dict[str, Any] = {}
        if isinstance(entry, dict):
            ((name, arguments),) = entry.items()
        if isinstance(name, _Unread):
            name = name.tag.removeprefix("name:")  # a class, from a configuration in Python
        wrappers.append(WrapperEntry(name.strip(), dict(arguments)))
    return wrappers


def _read_yaml(path: Path) -> dict[str, Any]:
    require_extra("rl", f"reading {path.name}")
    import yaml

    def python_object(loader: yaml.SafeLoader, tag: str, node: Any) -> object:
        if tag == "tuple":
            return tuple(loader.construct_sequence(node, deep=True))
        if tag == "object/apply:collections.OrderedDict":
            return dict(*loader.construct_sequence(node, deep=True))
        return _Unread(tag)

    class Loader(yaml.SafeLoader):
        pass

    Loader.add_multi_constructor("tag:yaml.org,2002:python/", python_object)
    try:
        return dict(yaml.load(path.read_bytes(), Loader))
    except (yaml.YAMLError, TypeError, ValueError, RecursionError) as error:
        reason = " ".join(str(error).split())
        raise ValueError(f"{path}: not a whole file of RL Zoo settings ({reason:.200})") from None
