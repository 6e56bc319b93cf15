"""A Stable-Baselines3 network as a policy, with what is known of how it was trained."""

import inspect
import math
from dataclasses import dataclass, field, replace
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from ...adapter import Wrap
from ...base import SHAPED_ID, Switch
from ...problems import PROBLEMS
from .checks import GIVE_WRAP, clipped_share, find_contradiction, probe, require_spaces
from .inputs import (
    FrameStack,
    Normaliser,
    Observation,
    Stage,
    by_key,
    count_frames,
    is_shaped,
    one_frame,
    ports,
    shaped_ports,
)
from .record import Inputs, TrainingRecord
from .wrappers import CopiedWrappers

_COPIED = (
    "its Gymnasium wrappers were made for that n; set model.wrap to a function that puts new ones "
    "around a switch of any n"
)


@dataclass
class Training:
    """What a live environment or an RL Zoo run says about training. By default, nothing."""

    action_mode: str | None = None
    wrap: Wrap | None = None
    complete: bool = False  # there were no Gymnasium wrappers but those of `wrap`
    dt: float | None = None
    env_id: str | None = None  # of the kind of switch, as in `Switch`
    shaped: bool | None = None
    notes: list[str] = field(default_factory=list)
    noise_steps: int = -1  # gSDE's `sde_sample_freq`
    n: int | None = None


@dataclass(eq=False)
class Sb3Policy:
    """Runs a network on observations that are prepared as they were in training.

    It keeps only what acting and checking need, so that it can be sent to workers.
    """

    network: Any
    takes: spaces.Space  # the observations, before any of the stages
    stages: list[Stage]
    statistics: str | None  # a file's name, or "live"
    record: TrainingRecord
    training: Training
    samples: bool = False  # draws its actions, from torch's global generator
    resized_from: int | None = None  # the n of training, if the network now acts at another
    _state: Any = None
    _steps: int = 0

    def __post_init__(self) -> None:
        if "action_masks" in inspect.signature(self.network.predict).parameters:
            raise ValueError(
                "is a MaskablePPO model, which needs its action masks; pass a function or a class "
                "that calls model.predict with them"
            )
        if self.samples and not self.can_sample:
            raise ValueError("has no distribution of actions to sample; drop deterministic=False")

    @property
    def _actor(self) -> Any:
        return getattr(self.network, "actor", self.network)

    @property
    def can_sample(self) -> bool:
        return hasattr(self.network, "action_dist") or hasattr(self._actor, "action_dist")

    @property
    def action_mode(self) -> str | None:
        return (
            self.training.action_mode
            or getattr(self.network, "action_mode", None)
            or ("priorities" if self.shaped else None)
            or _infer_mode(self.network.action_space)
        )

    @property
    def shaped(self) -> bool | None:
        return is_shaped(self.takes) if self.training.shaped is None else self.training.shaped

    @property
    def wrap(self) -> Wrap | None:
        return self.training.wrap

    @property
    def vector_wrappers(self) -> list[str]:
        return [stage.name for stage in self.stages]

    def sized_for(self, env: gym.Env) -> "Sb3Policy":
        """Return a policy that acts at the environment's n, if this is an `EquivariantPolicy`.

        Refuse one with a part that is tied to its own n. Any other policy is returned as it is.
        """
        count = shaped_ports if shaped_ports(self.takes.shape) else ports
        trained, n = count(self.takes.shape), count(env.observation_space.shape)
        copied = isinstance(self.wrap, CopiedWrappers)
        if copied and n == trained and env.action_space.shape != self.network.action_space.shape:
            n = Switch.of(env).n  # a copied wrapper still states the observations of training
        if trained is None or n is None or n == trained:
            return self
        from .resizing import EquivariantPolicy, resize

        if not isinstance(self.network, EquivariantPolicy):
            return self
        if self.stages:
            raise _tied(
                trained,
                n,
                f"its {' and '.join(self.vector_wrappers)} is made for that n; train without, "
                "since EquivariantPolicy scales its own inputs (norm_obs=False will do)",
            )
        if copied:
            raise _tied(trained, n, _COPIED)
        try:
            network = resize(self.network, n, self.samples)
        except ValueError as error:
            raise _tied(trained, n, str(error)) from error
        return replace(self, network=network, takes=network.observation_space, resized_from=trained)

    def reset(self) -> None:
        self._state, self._steps = None, 0
        for stage in self.stages:
            stage.reset()

    def __call__(self, observation: Observation) -> Any:
        for stage in self.stages:
            observation = stage(observation)
        if self.samples and getattr(self._actor, "use_sde", False):
            self._renew_noise()
        action, self._state = self.network.predict(
            observation, self._state, deterministic=not self.samples
        )
        return action

    def _renew_noise(self) -> None:
        """Draw gSDE's noise at an episode's start, and then as often as in training."""
        import torch

        every = self.training.noise_steps
        if self._steps == 0 or (every > 0 and self._steps % every == 0):
            with torch.no_grad():
                self._actor.reset_noise()
        self._steps += 1

    def check(self, env: gym.Env, wrapped: bool, mode_given: bool) -> list[str]:
        """Refuse an environment that does not fit the training, or give notes on what is unsure.

        This steps `env`, so pass a scratch copy. `wrapped` says that a `wrap` is around it, and
        `mode_given` that the user chose its action mode.
        """
        require_spaces(self.takes, self.network.action_space, env)
        self.reset()
        observations, switch = self._probe(env), Switch.of(env)
        notes, fed = list(self.training.notes), self._describe_inputs(wrapped)
        resized = self.resized_from is not None
        if resized:
            notes.append(f"was trained at n = {self.resized_from} and is played at n = {switch.n}.")
        conflict = find_contradiction(self.record, observations[0], wrapped, resized)
        if conflict and not wrapped:
            raise ValueError(
                f"was trained on observations that the switch does not give: one has {conflict}; "
                f"{GIVE_WRAP}"
            )
        if conflict:
            notes.append(
                f"was fed {fed}, but one from its training has {conflict}; "
                "check that `wrap` is what it was trained under."
            )
        if not (mode_given or switch.shaped):
            notes += self._note_mode(switch)
        notes += self._note_unknowns(wrapped) + self._note_switch(switch) + self._note_clock(switch)
        share = clipped_share(self.stages, observations)
        if share > 0.5:
            notes.append(
                f"was fed {fed}, and VecNormalize clips {share:.0%} of them: it was "
                "trained on other traffic, or its `wrap` or statistics are not its own."
            )
        self.reset()
        return notes

    def _probe(self, env: gym.Env) -> list[Observation]:
        """Run `probe`. Refuse copied wrappers that fail at this n, whatever spaces they state."""
        trained, n = self.training.n, Switch.of(env).n
        if trained in (None, n) or not isinstance(self.wrap, CopiedWrappers):
            return probe(env)
        try:
            observations = probe(env)
        except Exception as error:  # whatever a user's wrapper raises
            raise _tied(trained, n, _COPIED) from error
        if self.takes.shape and np.shape(observations[0]) != self.takes.shape:
            raise _tied(trained, n, _COPIED)
        return observations

    def _describe_inputs(self, wrapped: bool) -> str:
        bare = f"the observations of {SHAPED_ID}" if self.shaped else "raw observations"
        steps = ["the observations of its `wrap`" if wrapped else bare]
        source = "its VecNormalize" if self.statistics == "live" else self.statistics
        for stage in self.stages:
            if isinstance(stage, FrameStack):
                steps.append(f"stacked by {stage.frames}")
            else:
                steps.append(f"normalised by {source}")
        return ", ".join(steps)

    def _note_mode(self, switch: Switch) -> list[str]:
        """Note an action mode that was assumed, or taken from `EquivariantPolicy`'s class."""
        if not self.action_mode:
            way_out = "give that as the action mode"
        elif hasattr(self.network, "clock") and not self.training.action_mode:
            way_out = "set model.action_mode to that before you save it"
        else:
            return []
        return [
            f"does not record its action mode and is played in {switch.action_mode!r}; "
            f"if it was trained in another, {way_out}."
        ]

    def _note_unknowns(self, wrapped: bool) -> list[str]:
        ways_out = []
        if not (wrapped or self.training.complete):
            ways_out.append("under wrappers, give them as `wrap`")
        if self.statistics is None and self.record.inputs is Inputs.UNKNOWN:
            ways_out.append("under VecNormalize, give its statistics")
        if not ways_out:
            return []
        return [
            f"was fed {self._describe_inputs(wrapped)}, and does not record all of its training; "
            f"if that was {'; if '.join(ways_out)}."
        ]

    def _note_switch(self, switch: Switch) -> list[str]:
        env_id, dt = self.training.env_id, self.training.dt
        if env_id and env_id != switch.env_id:
            trained, played = PROBLEMS[env_id].kind, PROBLEMS[switch.env_id].kind
            return [f"was trained on the {trained} switch and is played on the {played} one."]
        if dt not in (None, switch.dt):
            return [f"was trained with dt = {dt:g} and is played with dt = {switch.dt:g}."]
        return []

    def _note_clock(self, switch: Switch) -> list[str]:
        """Note a dt or β other than the one that an `EquivariantPolicy` was made with."""
        return [
            f"computes its features with {name} = {value:g}, but the switch has "
            f"{getattr(switch, name):g}; to train for this switch, give {name} in `policy_kwargs`."
            for name, value in getattr(self.network, "clock", {}).items()
            if value != getattr(switch, name)
        ]


def _tied(trained: int | None, n: int, reason: str) -> ValueError:
    return ValueError(f"was trained at n = {trained} and cannot run at n = {n}: {reason}")


def infer_stages(
    space: spaces.Space, normaliser: Normaliser | None, frames: int | None = None
) -> tuple[spaces.Space, list[Stage]]:
    """Infer a network's stages from its space and statistics, when it has no environment.

    Return the observation space before the stages, and the stages. The shape of the statistics
    shows whether frames were normalised before or after they were stacked.
    """
    frames = frames or count_frames(space)
    takes = one_frame(space, frames) if frames > 1 else space
    stack: list[Stage] = [FrameStack(frames, takes)] if frames > 1 else []
    if normaliser is None:
        return takes, stack
    if _fits(normaliser, takes):
        return takes, [normaliser, *stack]
    if _fits(normaliser, space):
        return takes, [*stack, normaliser]
    shapes = ", ".join(str(mean.shape) for mean in normaliser.means.values())
    raise ValueError(
        f"takes observations of shape {space.shape}, but its statistics have {shapes}; give it "
        "its own, or if it stacks frames, load it with its environment and pass the model"
    )


def _fits(normaliser: Normaliser, space: spaces.Space) -> bool:
    parts = by_key(space)
    return all(
        key in parts and parts[key].shape == mean.shape for key, mean in normaliser.means.items()
    )


def _infer_mode(actions: spaces.Space) -> str | None:
    """Tell the action mode from the action space. None for "rates" and "priorities" alike."""
    if isinstance(actions, spaces.MultiDiscrete):
        return "matching" if (actions.nvec == actions.nvec.size + 1).all() else None
    matchings = [
        (sum(math.comb(n, k) * math.perm(n, k) for k in range(n + 1)),) for n in range(1, 9)
    ]
    return "schedules" if actions.shape in matchings else None
