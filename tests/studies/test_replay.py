import shlex

import gymnasium as gym
import pytest
from PIL import Image
from support import EXAMPLES, cli

import policies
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


@pytest.mark.slow
@pytest.mark.parametrize(
    ("suite", "name", "env_id"),
    [
        ("bottleneck-v1", "algorithm4-fast", "FluidSwitch-v0"),
        ("packet-heavy-v1", "lpf", "PacketSwitch-v0"),
    ],
)
def test_a_suites_seed_is_replayed_on_its_instance(suite, name, env_id, tmp_path, monkeypatch):
    frames = []

    def film(_, played):
        frames.extend(played)
        return [Image.new("RGB", (1, 1))]

    monkeypatch.setattr("policies.studies.replay._film", film)
    cli("replay", name, "--suite", suite, "--seed", 7, "--frames", 2, "--out", tmp_path / "a.gif")
    env = gym.make(env_id, **policies.suite_arguments(suite))
    env.reset(seed=7)
    assert frames[0].instance.to_dict() == env.unwrapped.instance.to_dict()
