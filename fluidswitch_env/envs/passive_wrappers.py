"""Gymnasium's and Stable-Baselines3's wrappers that change no observation and no action.

They are listed by name, so that Stable-Baselines3 need not be imported.
"""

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
PASSIVE = PASSIVE_VECTOR.union(
    *RECORDING.values(),
    {"ClipReward", "NormalizeReward", "TransformReward"},
    {"Autoreset", "DictInfoToList", "TimeLimit"},
)
