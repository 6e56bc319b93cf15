"""Plug-ins whose names and signatures later releases could mistake for their own conventions."""

import gymnasium as gym
import numpy as np


def shares(observation):
    queues = observation[: len(observation) // 3]
    return queues / (1 + queues.max())


class HelperWrap:
    def __init__(self):
        self.wrapped = 0

    def wrap(self, index):
        self.wrapped += 1
        return index % 3

    def __call__(self, observation):
        return shares(observation) / (1 + self.wrap(self.wrapped))


class StaticWrap:
    @staticmethod
    def wrap(values):
        return np.asarray(values)

    def __call__(self, observation):
        return self.wrap(shares(observation))


class WrapOfTwo:
    def wrap(self, value, limit):
        return value % limit

    def __call__(self, observation):
        return self.wrap(shares(observation), 0.7)


class WrapOfNone:
    def wrap(self):
        return 0.8

    def __call__(self, observation):
        return self.wrap() * shares(observation)


class Environment:
    def __init__(self, environment=None):
        self.level = 0.1 if environment is None else 1 / environment.unwrapped.n

    def __call__(self, observation):
        return np.full(4, self.level)


class Annotated(Environment):
    def __init__(self, world: gym.Env | None = None):
        super().__init__(world)


class Twin(Environment):
    def __init__(self, env):
        super().__init__(gym.make(env.spec))


class Recurrent:
    hidden = 0.9

    def reset(self, hidden):
        self.hidden = hidden

    def act(self, observation):
        return self.hidden * shares(observation)


class Flagged:
    reset = True

    def act(self, observation):
        return shares(observation) / 2


def named():
    classes = [HelperWrap, StaticWrap, WrapOfTwo, WrapOfNone, Environment, Annotated, Twin]
    return {kind.__name__: kind for kind in classes} | {
        "object": HelperWrap(),
        "recurrent": Recurrent().act,
        "flagged": Flagged().act,
    }
