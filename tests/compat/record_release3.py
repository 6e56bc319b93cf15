"""Write the samples in `release3`. This is how they were made, and a model for the next release.

Run it with a checkout of commit b86e00d first on PYTHONPATH, and the parts to write as arguments.
"""

import hashlib
import inspect
import io
import json
import lzma
import os
import pickle
import pickletools
import sys
import tarfile
import zipfile
from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory

import test_release3 as pins
from release3_samples import RELEASE_2_PICKLES, SAMPLES
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize
from test_release1 import as_json, command
from test_release2 import printed
from test_release3_pickles import OBJECTS

import fluidswitch_env as fs
import policies


def write_results(name, results):
    (SAMPLES / f"{name}.json.xz").write_bytes(lzma.compress(json.dumps(as_json(results)).encode()))


def write_archive(name, contents):
    with tarfile.open(SAMPLES / f"{name}.tar.xz", "w:xz") as archive:
        for path, content in contents.items():
            entry = tarfile.TarInfo(path)
            entry.size = len(content)
            archive.addfile(entry, io.BytesIO(content))


def without_known_arrays(content, earlier):
    """A pickle without the large arrays that `earlier` files hold, and where to find those."""
    borrowed, rest, done = [], b"", 0
    for _, value, position in pickletools.genops(content):
        if not isinstance(value, bytes) or len(value) < 1000:
            continue
        if member := next((name for name in earlier if value in earlier[name]), None):
            place, start = content.index(value, position), earlier[member].index(value)
            borrowed.append([place, member, start, start + len(value)])
            rest, done = rest + content[done:place], place + len(value)
    return rest + content[done:], borrowed


def pickles():
    with zipfile.ZipFile(RELEASE_2_PICKLES) as archive:
        earlier = {name: archive.read(name) for name in archive.namelist()}
    contents, results = {}, {}
    for name, (build, use) in OBJECTS.items():
        original = build()
        content = pickle.dumps(original)
        contents[name], borrowed = without_known_arrays(content, earlier)
        sha256 = hashlib.sha256(content).hexdigest()
        results[name] = {"sha256": sha256, "borrowed": borrowed, "gave": as_json(use(original))}
    write_archive("pickles", contents)
    write_results("pickles", results)


def interface():
    names = [f"{package.__name__}.{name}" for package in (fs, policies) for name in package.__all__]
    names += ["fluidswitch_env.FluidSwitchVecEnv", "fluidswitch_env.PacketSwitchVecEnv"]
    names += ["policies.EquivariantPolicy"]
    write_archive("names", {name: pickle.dumps(pins.public(name)) for name in names})
    for name in [name for name in names if inspect.isclass(pins.public(name))]:
        members = [f"{name}.{key}" for key in vars(pins.public(name)) if not key.startswith("_")]
        names += [member for member in members if callable(pins.public(member))]
    kinds = ("POSITIONAL_OR_KEYWORD", "KEYWORD_ONLY")
    arguments = {
        name: [pins.parameters(pins.public(name), kind) for kind in kinds]
        for name in names
        if name not in ("policies.Report", "fluidswitch_env.Branches")  # users do not call these
    }
    commands = ("benchmark", "delay", "replay", "reproduce", "solve", "traffic", "train")
    flags = {name: pins.flags(name) for name in commands}
    zoo = {each: policies.names(each) for each in (pins.FLUID_ID, pins.SHAPED_ID, pins.PACKET_ID)}
    write_results("interface", {"arguments": arguments, "flags": flags, "zoo": zoo})


def train_models():
    command("train packet-learned --out models/agent --steps 1 --validation-episodes 1")
    brief = {"n_steps": 8, "batch_size": 16, "n_epochs": 1, "seed": 0}
    env = fs.FluidSwitchVecEnv(2, n=2, shaped=True)
    model = PPO(policies.EquivariantPolicy, env, policy_kwargs={"pretrained": True}, **brief)
    model.save("models/equivariant.zip")  # untrained, since the optimiser's state is large
    env = VecNormalize(fs.PacketSwitchVecEnv(2, n=2))
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, **brief)
    model.learn(16).save("models/packet.zip")
    env.save("models/statistics.pkl")


def stored():
    train_models()
    lines = {name: f"{line} --episodes {pins.EPISODES}" for name, line in pins.EVALUATIONS.items()}
    contents = {}
    for name, line in (lines | {"delay": pins.DELAY}).items():
        printed(f"{line} --out {name}")
        # What a kill leaves: no report, and a journal that ends within a line.
        journal = Path(name, "journal.jsonl").read_bytes()
        contents[f"{name}-cut/journal.jsonl"] = journal[:-20]
    for folder in ("models", "delay", *lines):
        for path in sorted(Path(folder).rglob("*")):
            if path.is_file() and path.suffix not in (".png", ".pdf", ".svg"):
                contents[path.as_posix()] = path.read_bytes()
    write_archive("stored", contents)
    more = f"--episodes {pins.EPISODES + 2}"
    grown = {name: printed(f"{line} {more}") for name, line in pins.EVALUATIONS.items()}
    write_results("grown", grown)


def programs():
    write_results("programs", {program.__name__: program() for program in pins.PROGRAMS})


PARTS = {part.__name__: part for part in (pickles, interface, stored, programs)}

if __name__ == "__main__":
    assert not hasattr(fs, "moved"), "this is not release 3: see the docstring"
    os.environ["COUNTED_CALLS"] = "0"
    for part in sys.argv[1:]:
        with TemporaryDirectory() as folder, chdir(folder):
            pins.write_inputs()
            PARTS[part]()
