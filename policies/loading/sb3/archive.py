"""Reading a Stable-Baselines3 zip, and unpickling no more of it than acting needs.

Its schedules are functions pickled by value, which crash any Python but the one that wrote them.
"""

import io
import json
import pickle
import pickletools
import re
import sys
import zipfile
import zlib
from base64 import b64decode
from typing import TYPE_CHECKING, Any

from .record import TrainingRecord

if TYPE_CHECKING:
    from stable_baselines3.common.policies import BasePolicy

_WITH_CODE = ("policy_class", "policy_kwargs", "wrap")
_ESSENTIAL = ("policy_class", "observation_space", "action_space")


class Archive:
    def __init__(self, content: bytes) -> None:
        self._content = content
        try:
            with zipfile.ZipFile(io.BytesIO(content)) as archive:
                self._data = dict(json.loads(archive.read("data")))
                # SBX has no torch weights: it pickles the whole policy among the data.
                from_sbx = "policy" in self._data and "policy.pth" not in archive.namelist()
                if not from_sbx:
                    archive.read("policy.pth")
                has_system = "system_info.txt" in archive.namelist()
                system = archive.read("system_info.txt") if has_system else b""
            for key in _ESSENTIAL:
                self._data[key]
        except (zipfile.BadZipFile, zlib.error, EOFError, KeyError, TypeError, ValueError) as error:
            raise ValueError(f"not a whole Stable-Baselines3 model ({error})") from None
        if from_sbx:
            raise ValueError(
                "a model of SBX (Stable Baselines Jax), whose zips are not read; load it with sbx "
                "in a file of your own, and name a function there that calls its `predict`"
            )
        version = re.search(rb"Python: (\d+\.\d+)", system)
        self._python = version[1].decode() if version else "of an unknown version"

    def get(self, key: str) -> Any:
        """Read an attribute of the saved model, or None. Refuse code from another Python."""
        pickled = self._pickled(key)
        if pickled is None:
            return self._data.get(key)
        here = f"{sys.version_info.major}.{sys.version_info.minor}"
        if self._python != here and "CodeType" in _strings(pickled):
            raise ValueError(
                f"its {key} holds code from Python {self._python}, which Python {here} cannot run; "
                "evaluate it there, or save it with that code in a module beside the zip"
            )
        try:
            return pickle.loads(pickled)
        except (ImportError, AttributeError) as error:
            raise ValueError(
                f"its {key} cannot be loaded ({error}); install what is missing, or put the module "
                "beside the zip"
            ) from error

    def read_record(self) -> TrainingRecord:
        observations = {key: self.get(key) for key in ("_last_obs", "_last_original_obs")}
        return TrainingRecord.of(self._data | observations)

    def pickled_strings(self) -> set[str]:
        """List the strings in the pickles that may need the user's code, to find its modules."""
        return {name for key in _WITH_CODE for name in _strings(self._pickled(key))}

    def build_network(self) -> "BasePolicy":
        """Build the model's `policy` as its algorithm's `_setup_model` does, with its weights."""
        import torch
        from stable_baselines3.common.save_util import load_from_zip_file

        kind, *arguments = map(self.get, _ESSENTIAL)
        options = dict(self.get("policy_kwargs") or {})
        if "n_delta" not in self._data:  # ARS has no optimiser
            arguments.append(_no_learning)
        if self.get("use_sde"):
            options["use_sde"] = True
        content = io.BytesIO(self._content)
        _, parameters, _ = load_from_zip_file(content, load_data=False, device="cpu")
        try:
            with torch.random.fork_rng(devices=[]):
                network = kind(*arguments, **options)
            network.load_state_dict(parameters["policy"])
        except (TypeError, RuntimeError) as error:
            raise ValueError(
                f"its {kind.__module__}.{kind.__name__} cannot be rebuilt ({error}); load the "
                "model yourself and pass it"
            ) from error
        return network

    def _pickled(self, key: str) -> bytes | None:
        entry = self._data.get(key)
        if isinstance(entry, dict) and ":serialized:" in entry:
            return b64decode(entry[":serialized:"])
        return None


def _strings(pickled: bytes | None) -> set[str]:
    operations = pickletools.genops(pickled) if pickled else ()
    return {argument for _, argument, _ in operations if isinstance(argument, str)}


def _no_learning(progress: float) -> float:
    return 0.0
