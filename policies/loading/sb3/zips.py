"""Turning a saved Stable-Baselines3 model into a policy, with the files that belong to it."""

import pickle
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from ...support.extras import require_extra
from ...wrapper_checks import acts_as
from ..plugins import Bundle, Namespace, bundle_source, python_files
from . import rl_zoo
from .archive import Archive
from .inputs import Normaliser
from .policy import Sb3Policy, Training, infer_stages
from .record import Inputs

_ANONYMOUS = ("vecnormalize.pkl", "vec_normalize.pkl")  # names that do not say whose they are
_NOT_THE_USERS = ("policies.", "fluidswitch_env", "__")


@dataclass(frozen=True)
class SavedModel:
    """A zip with its statistics, settings and code: all that a worker needs to load it."""

    model: Bundle
    statistics: Bundle | None
    ignored: str | None  # statistics beside it that are not its own
    run: rl_zoo.RunSettings | None
    modules: tuple[Bundle, ...]

    @property
    def checksum(self) -> str:
        return self.model.checksum + (self.statistics.checksum if self.statistics else "")

    def load(self, wrap_given: bool) -> Sb3Policy:
        """Make the policy. `wrap_given` says that the user's `wrap` replaces any on record."""
        ((name, content),) = self.model.files
        require_extra("rl", f"loading {name}")
        archive = Archive(content)
        with Namespace(*self.modules):
            network = archive.build_network()
            wrap = None if wrap_given else archive.get("wrap")
            declared = wrap_given or wrap is not None
            training = self.run.load_training(declared) if self.run else Training()
            source, wrapper = self._load_statistics()
        training.wrap = wrap or training.wrap
        training.action_mode = archive.get("action_mode") or training.action_mode
        training.noise_steps = archive.get("sde_sample_freq") or -1
        record = archive.read_record()
        if self.run and record.inputs is Inputs.UNKNOWN and not source:
            if self.run.normalised:
                raise ValueError(
                    f"was trained with `normalize`, but has no VecNormalize {_way_out(name)}"
                )
            record = replace(record, original=None, steps=1)  # its config shows raw inputs
        record.require_statistics(wrapper, source, _way_out(name))
        normaliser = Normaliser.of(wrapper) if source else None
        frames = self.run.frames if self.run and self.run.frames > 1 else None
        takes, stages = infer_stages(network.observation_space, normaliser, frames)
        if source and normaliser and not record.saved_with(normaliser, source):
            training.notes.append(
                f"was fed observations normalised by {source}, which may be from another moment "
                "of its training or from another run."
            )
        if self.ignored:
            training.notes.append(
                f"was trained without normalised observations, so {self.ignored} is not used."
            )
        return Sb3Policy(network, takes, stages, source, record, training)

    def _load_statistics(self) -> tuple[str | None, Any]:
        """Unpickle the statistics file. Give its name and its `VecNormalize`, or two Nones."""
        if self.statistics is None:
            return None, None
        from stable_baselines3.common.vec_env import VecNormalize

        ((name, content),) = self.statistics.files
        try:
            wrapper = pickle.loads(content)
        except Exception as error:  # a damaged pickle can raise anything
            raise ValueError(f"{name} is not a whole VecNormalize file ({error})") from error
        if not isinstance(wrapper, VecNormalize):
            raise ValueError(
                f"{name} holds a {type(wrapper).__name__}; name a file that VecNormalize.save wrote"
            )
        if not acts_as(wrapper, VecNormalize):
            raise ValueError(
                f"{name} holds a {type(wrapper).__name__}, which normalises in its own way; pass "
                "a function that calls it and the model"
            )
        return name, wrapper


def _way_out(name: str) -> str:
    return f"file; save it as {Path(name).stem}_vecnormalize.pkl, or write {name}:STATISTICS.pkl"


def is_run(folder: Path) -> bool:
    """Whether the RL Zoo wrote this folder."""
    return rl_zoo.settings_folder(folder) is not None


def find(path: Path, statistics: Path | None) -> SavedModel:
    """Gather a zip, or the last model of an RL Zoo run, with its statistics, settings and code."""
    settings = rl_zoo.settings_folder(path if path.is_dir() else path.parent)
    if settings and path.is_dir():
        path = _find_last_model(path, settings.name)
    model = Bundle.of(path.parent, [path])
    try:
        archive = Archive(model.files[0][1])
        raw, names = archive.read_record().inputs is Inputs.RAW, archive.pickled_strings()
    except (ValueError, pickle.UnpicklingError, EOFError) as error:
        raise ValueError(f"{path}: {error}") from None
    run = rl_zoo.read_run(settings) if settings else None
    if run:
        names |= {wrapper.name.rpartition(".")[0] for wrapper in run.wrappers}
    found, ignored = Bundle.of(statistics.parent, [statistics]) if statistics else None, None
    if found is None:
        own, shared = _find_statistics(path, settings)
        if own or (shared and not raw):
            found = Bundle.of(path.parent, (own + shared)[:1])
        elif shared:
            ignored = shared[0].name
    return SavedModel(model, found, ignored, run, _bundle_modules(names, [Path.cwd(), path.parent]))


def _find_last_model(folder: Path, env: str) -> Path:
    path = folder / f"{env}.zip"
    if not path.is_file():
        others = ", ".join(sorted(file.name for file in folder.glob("*.zip"))[:3])
        way_out = f"name one of its zips, such as {others}" if others else "train it again"
        raise ValueError(f"{folder}: has no {path.name}, so its training did not end; {way_out}")
    return path


def _find_statistics(path: Path, settings: Path | None) -> tuple[list[Path], list[Path]]:
    """Find statistics files near a zip: those named after it, and those of any model."""
    checkpoint = re.sub(r"_(\d+_steps)$", r"_vecnormalize_\1", path.stem)
    names = [f"{path.stem}_vecnormalize.pkl", f"{checkpoint}.pkl", f"{path.stem}/vecnormalize.pkl"]
    if settings:
        names.append(f"{settings.name}/vecnormalize.pkl")
    own, shared = ([path.parent / name for name in group] for group in (names, _ANONYMOUS))
    return [file for file in own if file.is_file()], [file for file in shared if file.is_file()]


def _bundle_modules(names: set[str], folders: list[Path]) -> tuple[Bundle, ...]:
    """Bundle the user's modules among the names, each from the last folder that has it."""
    found: dict[str, Bundle] = {}
    for folder in folders:
        for name in sorted(names):
            parts = name.split(".")
            if not all(map(str.isidentifier, parts)) or name.startswith(_NOT_THE_USERS):
                continue
            place = folder.joinpath(*parts)
            if len(parts) == 1 and place.with_suffix(".py").is_file():
                found[name] = bundle_source(place.with_suffix(".py"))
            elif place.with_suffix(".py").is_file() or (place / "__init__.py").is_file():
                found[parts[0]] = Bundle.of(folder, python_files(folder / parts[0]))
    # `Namespace` takes a bundle's first file for a script and skips it, so list that file twice.
    return tuple(replace(one, files=one.files[:1] + one.files) for one in found.values())
