"""The plug-in of these folders, each written by the release that its name ends in."""

import numpy as np


class Seeded:
    action_mode = "priorities"

    def reset(self, seed):
        self.random = np.random.default_rng(seed)

    def __call__(self, observation):
        return self.random.random(4)


class Legacy(Seeded):
    def reset(self, seed):
        self.random = np.random.RandomState(1000 * seed + 1)
