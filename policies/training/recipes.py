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
class PlainTask:
    """A setting of the fluid switch on which `ppo-plain` trains."""

    n: int
    traffic: str
    load: float
    discount_rate: float
    dt: float
    steps: int  # played of each episode; the shaped reward counts the rest
    gamma: float


@dataclass(frozen=True)
class PlainPPORecipe:
    steps: int = 4_608_000
    tasks: tuple[PlainTask, ...] = (
        PlainTask(3, "random", 0.9, 0.001, dt=20.0, steps=16, gamma=0.5),
        PlainTask(4, "bottleneck", 0.98, 0.0, dt=30.0, steps=14, gamma=0.9),
    )
    groups: int = 32  # instances of each task in a round
    group_size: int = 4  # sub-environments with the same seed
    width: int = 32
    updates_per_round: int = 2
    batch_size: int = 256  # from each task
    learning_rate: float = 2e-3
    first_noise: float = 0.4  # in the logarithm of a priority
    last_noise: float = 0.04


@dataclass(frozen=True)
class PathwiseTask:
    """A setting of the fluid switch on which `pathwise` trains."""

    n: int
    traffic: str
    load: float
    discount_rate: float
    episodes: int  # in each round
    batch_size: int  # states in each update
    weight: float  # of its gradient, against the other tasks'


@dataclass(frozen=True)
class PathwiseRecipe:
    steps: int = 2600
    tasks: tuple[PathwiseTask, ...] = (
        PathwiseTask(3, "random", 0.9, 0.001, episodes=48, batch_size=256, weight=1.0),
        PathwiseTask(4, "bottleneck", 0.98, 0.0, episodes=24, batch_size=80, weight=0.3),
    )
    dt: float = 10.0  # the first step's length
    growth: float = 1.15  # each step is this much longer than the one before
    latest_restart: float = 400.0  # the steps start short again at a time drawn up to this
    horizon: float = 3000.0
    short_step_bias: float = 1.5  # a step's gradient is divided by this power of its length
    sharpness: float = 50.0  # the requests are 1 + this × the priorities
    first_smoothing: float = 0.5
    last_smoothing: float = 0.25
    width: int = 32
    updates_per_round: int = 3
    learning_rate: float = 2e-3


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


@dataclass(frozen=True)
class RunTask:
    """A family of packet runs on which `packet-learned-2` trains. Each draws from every tuple."""

    runs: int  # that go on side by side
    slots: int  # of each in a round, which make a stretch
    sizes: tuple[int, ...]
    traffic: tuple[str, ...]  # kinds of `draw_rates`
    loads: tuple[float, ...]
    costs: tuple[str, ...]  # kinds of `draw_costs`
    arrivals: tuple[str, ...] = ("bernoulli",)  # the environment's, or "flows" for a bursty trace
    stretches: int = 1  # the rounds for which a run lasts
    hardest: bool = False  # whether runs last longer, while they are the agent's worst
    least_spread: float = 0.0  # the costs' range is 1,000 to a power between this and 1
    backlog: bool = False  # whether it starts with drawn queues, or empty
    weight: float = 1.0  # of its costs, against the other tasks'


_EVERY = (*_MIXED[1:], "sparse", "bottleneck", "uneven")
_FULL = ("uneven", "uneven", "uneven", "diagonal", "log-diagonal", "uniform", "hot-spot")
_SOME_DEAR = ("two-level", "two-level", "few-dear", "rare-dear", "rare-dear", "one-per-input")
_SPREAD = (*_SOME_DEAR, "log-uniform", "by-port", "cheap-inputs", "cheap-inputs")
_ANY, _DRAWN, _EQUAL = (*_SPREAD, *["drawn"] * 4, "close"), ("drawn",), ("equal",)
_BURSTY = ("poisson", "on-off", "on-off")


@dataclass(frozen=True)
class LongEvolutionRecipe:
    steps: int = 1000
    tasks: tuple[RunTask, ...] = (
        RunTask(16, 1500, (3, 4, 4, 4), _MIXED, (0.85, 0.9, 0.9, 0.95), _DRAWN),
        RunTask(2, 800, (6, 8, 8), _MIXED, (0.9,), _DRAWN),
        RunTask(2, 2000, (2, 2, 3), _EVERY, (0.7, 0.9, 0.95), _ANY),
        RunTask(4, 1000, (3, 4, 4, 5), _MIXED, (0.6, 0.7, 0.8, 0.9, 0.95), _DRAWN, ("flows",)),
        RunTask(1, 1200, (2, 3, 3), ("random",), (0.9,), _DRAWN, backlog=True),
        RunTask(
            4,
            1500,
            (3, 3, 4),
            _FULL,
            (0.8, 0.9, 0.95),
            _SPREAD,
            stretches=2,
            hardest=True,
            weight=0.3,
        ),
        RunTask(
            14,
            2500,
            (3, 3, 4, 5),
            _FULL,
            (0.98,),
            _SPREAD,
            stretches=5,
            hardest=True,
            least_spread=0.4,
        ),
        RunTask(3, 2500, (3, 4, 5, 6), _EVERY, (0.97, 0.98, 0.99), _ANY, stretches=30),
        RunTask(1, 1500, (8, 8, 12, 16), _EVERY, (0.98,), _ANY, stretches=20),
        RunTask(1, 3000, (2, 3, 4), _EVERY, (0.9, 0.98), _ANY, _BURSTY, stretches=20),
        RunTask(8, 1000, (2, 3, 3, 4, 5), (*_EVEN, "diagonal"), (0.9,), _EQUAL),
        RunTask(2, 500, (6, 8, 8, 12), (*_EVEN, "diagonal"), (0.9,), _EQUAL),
        RunTask(1, 2000, (3, 4, 6), _EVERY, (0.98,), _EQUAL, stretches=20),
    )
    first_spread: float = 0.25
    first_noise: float = 0.11
    last_noise: float = 0.06
    # For each of the agent's tables: a soft limit on one pair's relative difference in cost,
    largest_rises: tuple[float, ...] = (0.03, 0.1, 0.02)
    learning_rates: tuple[float, ...] = (0.018, 0.022, 0.011)  # and the first learning rate
    decay: float = 0.02  # weight decay


PacketRecipe = EvolutionRecipe | LongEvolutionRecipe
CostRecipe = ReinforcementRecipe | PlainPPORecipe | PathwiseRecipe  # never see the optimum
Recipe = PPORecipe | SACRecipe | ImitationRecipe | CostRecipe | PacketRecipe
RECIPES: dict[str, Recipe] = {
    "ppo": PPORecipe(),
    "sac": SACRecipe(),
    "equivariant": ImitationRecipe(),
    "ppo-equivariant": ReinforcementRecipe(),
    "ppo-plain": PlainPPORecipe(),
    "pathwise": PathwiseRecipe(),
    "packet-learned": EvolutionRecipe(),
    "packet-learned-2": LongEvolutionRecipe(),
}


def needs_torch(recipe: Recipe) -> bool:
    return not isinstance(recipe, PacketRecipe)


def settings(recipe: Recipe) -> dict[str, object]:
    """The recipe as JSON values, as run.json holds it and Stable-Baselines3 takes it."""
    return json.loads(json.dumps(asdict(recipe)))
