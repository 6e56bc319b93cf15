"""Release 3's samples: where they are, and how a pickle is put together from them."""

import json
import lzma
import tarfile
import zipfile
from functools import cache
from pathlib import Path

SAMPLES = Path(__file__).parent / "release3"
RELEASE_2_PICKLES = Path(__file__).parent / "release2" / "pickled.zip"


@cache
def pinned(name):
    """What release 3 gave for a program or a stored object."""
    with lzma.open(SAMPLES / f"{name}.json.xz") as file:
        return json.load(file)


@cache
def archive(name):
    """The content of each file in an archive, by its path."""
    with tarfile.open(SAMPLES / f"{name}.tar.xz") as files:
        return {each.name: files.extractfile(each).read() for each in files}


def unpack(name, folder):
    """Write the files of one folder of an archive into the working directory."""
    for path, content in archive(name).items():
        if path.startswith(f"{folder}/"):
            Path(path).parent.mkdir(parents=True, exist_ok=True)
            Path(path).write_bytes(content)


def pickled(name):
    """The bytes of a pickle, exactly as release 3 wrote them.

    The shipped agents' weights are in release 2's pickles already, so they are not stored again.
    `borrowed` says where each array goes, and where it is found.
    """
    content = archive("pickles")[name]
    with zipfile.ZipFile(RELEASE_2_PICKLES) as earlier:
        for place, member, start, end in pinned("pickles")[name]["borrowed"]:
            content = content[:place] + earlier.read(member)[start:end] + content[place:]
    return content
