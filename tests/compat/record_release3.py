"""Write the samples in `release3`. This is how they were made, and a model for the next release.

Run it with a checkout of commit b86e00d first on PYTHONPATH, and the parts to write as arguments.
"""

import hashlib
import io
import json
import lzma
import pickle
import pickletools
import sys
import tarfile
import zipfile
from contextlib import chdir
from tempfile import TemporaryDirectory

from release3_samples import RELEASE_2_PICKLES, SAMPLES
from test_release1 import as_json
from test_release3_pickles import OBJECTS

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
    contents, pins = {}, {}
    for name, (build, use) in OBJECTS.items():
        original = build()
        content = pickle.dumps(original)
        contents[name], borrowed = without_known_arrays(content, earlier)
        sha256 = hashlib.sha256(content).hexdigest()
        pins[name] = {"sha256": sha256, "borrowed": borrowed, "gave": as_json(use(original))}
    write_archive("pickles", contents)
    write_results("pickles", pins)


if __name__ == "__main__":
    assert policies.__version__ == "0.3.0"
    for part in sys.argv[1:]:
        with TemporaryDirectory() as folder, chdir(folder):
            {"pickles": pickles}[part]()
