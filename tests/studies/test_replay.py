import shlex

import pytest
from PIL import Image
from support import EXAMPLES, cli

from fluidswitch_env import Instance
from fluidswitch_env.envs.rendering import _Picture

COUNTEREXAMPLE = EXAMPLES / "counterexample.json"


@pytest.mark.slow
def test_replay_puts_policies_side_by_side(tmp_path):
    cli(
        "replay",
        "algorithm4",
        "optimal",
        "--instance",
        COUNTEREXAMPLE,
        "--frames",
        4,
        "--out",
        tmp_path / "a.gif",
    )
    with Image.open(tmp_path / "a.gif") as film:
        assert (film.n_frames, film.width) == (4, 1280)


@pytest.mark.slow
def test_all_frames_share_colours_that_cover_the_largest_queue(tmp_path, monkeypatch):
    tops, show = [], _Picture.show

    def watched(picture, frame):
        show(picture, frame)
        tops.append(picture.images[0].get_clim()[1])

    monkeypatch.setattr(_Picture, "show", watched)
    monkeypatch.chdir(tmp_path)
    Instance([[0.5]], [[1]], [[1]]).save("one.json")
    (tmp_path / "idle.py").write_text("def act(observation):\n    return [0.0]\n")
    cli(*shlex.split("replay cmu idle.py:act --instance one.json --dt 4 --max-episode-steps 2"))
    assert tops == [1 + 0.5 * 8] * 5
