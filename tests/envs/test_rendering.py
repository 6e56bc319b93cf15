import gymnasium as gym
import numpy as np
import pytest
from support import COUNTEREXAMPLE, make


def test_text_shows_queues_rates_use_and_cost(capsys):
    env = make(instance=COUNTEREXAMPLE, render_mode="ansi", dt=1.0)
    env.reset()
    env.step([0, 0.5, 0.5, 0.5])
    text = env.render()
    assert "cost so far 8.25" in text
    assert text.splitlines()[3].split() == ["input", "2", "0", "(0.50)", "1.5", "(0.50)", "100%"]
    make(instance=COUNTEREXAMPLE, render_mode="human").reset()
    assert "cost so far 0" in capsys.readouterr().out


@pytest.mark.slow
def test_pictures_change_and_can_be_recorded(tmp_path):
    env = gym.wrappers.RecordVideo(
        make(render_mode="rgb_array", max_episode_steps=3), str(tmp_path)
    )
    env.reset(seed=0)
    first = env.render()
    for _ in range(3):
        env.step(np.ones(9, np.float32))
    assert first.dtype == np.uint8 and (env.render() != first).any()
    env.close()
    assert next(tmp_path.glob("*.mp4")).stat().st_size > 1000


@pytest.mark.slow
def test_colours_cover_a_queue_that_outgrows_the_initial_ones():
    instance = {"arrival_rates": [[0.5]], "costs": [[1]], "initial_queues": [[1]]}
    env = make(instance=instance, render_mode="rgb_array", dt=10.0)
    env.reset()
    env.step([0])
    env.render()
    assert env.unwrapped._renderer._picture.images[0].get_clim() == (0, 6)
