"""Gymnasium's and Stable-Baselines3's wrappers that change no observation and no action.

They are listed by package and name, so that Stable-Baselines3 need not be imported.
"""

from collections.abc import Collection, Mapping

import gymnasium as gym

# These only check or record, so they leave rewards and the ends of episodes alone too. By package.
RECORDING = {
    "gymnasium": {
        "HumanRendering",
        "OrderEnforcing",
        "PassiveEnvChecker",
        "RecordEpisodeStatistics",
        "RecordVideo",
        "RenderCollection",
    },
    "stable_baselines3": {"Monitor"},
}
# Stable-Baselines3's passive wrappers of a `VecEnv`.
PASSIVE_VECTOR = {"VecCheckNan", "VecMonitor", "VecVideoRecorder"}
# All of them, with those that change only the rewards, the info or the ends of episodes.
PASSIVE = {
    "gymnasium": RECORDING["gymnasium"]
    | {"ClipReward", "NormalizeReward", "TransformReward"}
    | {"Autoreset", "DictInfoToList", "TimeLimit"},
    "stable_baselines3": RECORDING["stable_baselines3"] | PASSIVE_VECTOR,
}


class OwnWrapper(gym.Wrapper):
    """The base of the wrappers beneath which `policies` runs a switch. `Branches` accepts them."""

    def step_limit(self) -> int | None:
        """The step at which it truncates, in place of any time limit beneath it, or None."""
        return None


def is_listed(kind: type, names: Mapping[str, Collection[str]]) -> bool:
    """Whether this very class is in a table of names by package. A namesake or subclass is not."""
    return kind.__name__ in names.get(kind.__module__.partition(".")[0], ())
