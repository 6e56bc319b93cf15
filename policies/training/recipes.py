"""The hyperparameters with which each agent is trained.

A run's folder records them by field name, and resumes only with the same, so the names are fixed.
"""

import json
from dataclasses import asdict, dataclass


@dataclass(frozen=True)
class Layers:
    net_arch: tuple[int, ...] = (128, 128)


@dataclass(frozen=True)
class NoisyLayers(Layers):
    log_std_init: float = -1.0


@dataclass(frozen=True)
class PPORecipe:
    copies: int = 128  # sub-environments
    max_episode_steps: int = 200
    gamma: float = 0.5
    algorithm: str = "PPO"
    steps: int = 3_000_000
    learning_rate: float = 1e-3
    n_steps: int = 32
    batch_size: int = 512
    n_epochs: int = 4
    gae_lambda: float = 0.5
    policy_kwargs: NoisyLayers = NoisyLayers()


@dataclass(frozen=True)
class SACRecipe:
    copies: int = 32  # sub-environments
    max_episode_steps: int = 200
    gamma: float = 0.5
    algorithm: str = "SAC"
    steps: int = 400_000
    learning_rate: float = 1e-3
    buffer_size: int = 500_000
    learning_starts: int = 5000
    ent_coef: float = 0.003
    policy_kwargs: Layers = Layers()


@dataclass(frozen=True)
class ImitationRecipe:
    steps: int = 1400
    sizes: tuple[int, ...] = (2, 3, 3, 3, 3, 4, 4, 5, 6)
    loads: tuple[float, ...] = (0.7, 0.8, 0.9, 0.9, 0.9, 0.95)
    dts: tuple[float, ...] = (3.0, 10.0, 10.0, 10.0)
    discount_rates: tuple[float, ...] = (0.0, 0.001, 0.001, 0.001)
    queues_per_round: int = 432
    steps_per_port: int = 20
    lessons_per_state: int = 10  # demonstrations taken from the optimal plan of each state
    memory: int = 100_000  # demonstrations in the replay buffer of each size
    updates_per_round: int = 25
    queues_per_batch: int = 1728
    sharpness: float = 30.0
    margin: float = 0.5
    learning_rate: float = 7e-3


@dataclass(frozen=True)
class Task:
    """A setting of the fluid switch on which `ppo-equivariant` trains."""

    n: int
    traffic: str
    load: float
    discount_rate: float
    states: int  # in each round
    latest: float  # the time in an episode up to which those states are drawn
    weight: float  # of its rewards, against the other tasks'


@dataclass(frozen=True)
class ReinforcementRecipe:
    steps: int = 5000
    tasks: tuple[Task, ...] = (
        Task(3, "random", 0.9, 0.001, states=80, latest=450.0, weight=1.0),
        Task(4, "bottleneck", 0.98, 0.0, states=24, latest=450.0, weight=0.2),
        Task(3, "sparse", 0.95, 0.001, states=64, latest=360.0, weight=0.7),
    )
    dts: tuple[float, ...] = (10.0, 20.0, 40.0)
    tries: int = 32  # actions sampled in each state
    growth: float = 1.25  # each step of a rollout is this much longer than the one before
    horizon: float = 3000.0  # the longest time for which a rollout goes on
    width: int = 32
    n_epochs: int = 2
    learning_rate: float = 3e-3
    first_noise: float = 0.3
    last_noise: float = 0.03


@dataclass(frozen=True)
class PacketTask:
    """A family of packet episodes to train on. Each episode draws one entry of each tuple."""

    pairs: int  # of antithetic runs in each round
    slots: int
    sizes: tuple[int, ...]
    traffic: tuple[str, ...]
    loads: tuple[float, ...] = (0.8, 0.9, 0.9, 0.95)
    least_costs: tuple[float, ...] = (0.0,)  # costs are drawn between this and 1
    backlog: bool = False  # whether it starts with drawn queues, or empty
    weight: float = 1.0  # of its costs, against the other tasks'


_MIXED = ("uniform", "uniform", "diagonal", "diagonal", "random", "log-diagonal", "hot-spot")
_EVEN = ("uniform", "diagonal", "log-diagonal", "hot-spot", "skewed", "random")


@dataclass(frozen=True)
class EvolutionRecipe:
    steps: int = 2400
    lessons: tuple[PacketTask, ...] = (
        PacketTask(10, 6000, (2,), ("uniform", "uniform", "diagonal", "random")),
        PacketTask(12, 1500, (3, 4, 4, 5), _MIXED),
        PacketTask(4, 800, (6, 8, 8), ("uniform", "uniform", *_MIXED), weight=1.5),
        PacketTask(2, 1200, (2, 3, 3), ("random",), backlog=True),
        PacketTask(1, 1000, (2, 3, 4), _EVEN, least_costs=(0.3, 0.6)),
        PacketTask(5, 1000, (2, 3, 3, 4, 5), _EVEN, least_costs=(1.0,), weight=2.0),
        PacketTask(2, 3000, (2, 3), ("skewed", "random"), least_costs=(1.0,), weight=2.0),
        PacketTask(2, 400, (6, 8, 12, 16), ("uniform", *_EVEN), least_costs=(1.0,), weight=4.0),
    )
    unit_pairs: int = 4
    first_spread: float = 0.25
    first_noise: float = 0.05
    last_noise: float = 0.03
    largest_rise: float = 0.03  # a soft limit on one pair's relative difference in cost
    learning_rate: float = 0.012
    decay: float = 0.02  # weight decay
    alike_rate: float = 0.4  # times the learning rate, for the table of equal costs


Recipe = PPORecipe | SACRecipe | ImitationRecipe | ReinforcementRecipe | EvolutionRecipe
RECIPES: dict[str, Recipe] = {
    "ppo": PPORecipe(),
    "sac": SACRecipe(),
    "equivariant": ImitationRecipe(),
    "ppo-equivariant": ReinforcementRecipe(),
    "packet-learned": EvolutionRecipe(),
}


def needs_torch(recipe: Recipe) -> bool:
    return not isinstance(recipe, EvolutionRecipe)


def settings(recipe: Recipe) -> dict[str, object]:
    """The recipe as JSON values, as run.json holds it and Stable-Baselines3 takes it."""
    return json.loads(json.dumps(asdict(recipe)))
