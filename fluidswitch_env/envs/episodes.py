"""The arguments that every environment shares, and the episodes that they describe."""

import warnings
from collections.abc import Mapping
from typing import Any
from weakref import WeakValueDictionary

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..model.checks import (
    LARGEST_SCALE,
    MAX_PORTS,
    Array,
    amounts,
    choice,
    number,
    require_entries,
    whole_number,
)
from ..model.cost import cost_weights
from ..model.instance import DEFAULT_DISCOUNT_RATE, MATRICES, Instance, as_instance, require_stable
from ..model.instance_sources import (
    InstanceLike,
    InstanceList,
    InstancesLike,
    InstanceSource,
    as_source,
)
from ..model.ports import port_loads
from ..traffic.generators import (
    DENSE,
    LARGEST_DRAWN_QUEUE,
    LAYOUTS,
    PATTERNS,
    TRAFFIC,
    draw,
    pattern_rates,
    uniforms_needed,
)
from ..traffic.series import Series
from .state import DISCOUNT_RATE, matrices
from .trace import Trace

_ARGUMENTS = ("n", "load", "traffic", *MATRICES, "instance", "instances", "discount_rate", "dt")
_DEFAULT_PORTS, _DEFAULT_LOAD = 3, 0.9
# By id, the instances that environments have shown with their scale applied.
_SCALED: WeakValueDictionary[int, Instance] = WeakValueDictionary()


def episode_arguments(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Pick the keywords of `Episodes` out of a constructor's `locals()`."""
    return {name: arguments[name] for name in _ARGUMENTS}


class Episodes:
    """Checks the arguments (None is "not given") and starts each episode's state.

    Every environment lists them in its signature and passes them all on. Their defaults are here.

    With a `packet_scale`, queues are that many times longer and must be whole numbers, and the
    discount is that many times slower.
    """

    # These are here, since an environment pickled earlier has neither.
    source: InstanceSource | None = None
    trace: Trace | None = None

    def __init__(
        self,
        n: int | None,
        load: float | None,
        traffic: str | None,
        arrival_rates: ArrayLike | None,
        costs: ArrayLike | None,
        initial_queues: ArrayLike | None,
        instance: InstanceLike | None,
        discount_rate: float | None,
        dt: float | None,
        packet_scale: int | None = None,
        instances: InstancesLike | None = None,
        trace: Trace | None = None,
    ) -> None:
        self.trace = trace
        self._packets = packet_scale is not None
        self._scale = 1 if packet_scale is None else packet_scale
        given = dict(zip(MATRICES, (arrival_rates, costs, initial_queues), strict=True))
        fixed_by = "instance"
        if instances is not None:
            if instance is not None:
                raise ValueError("instance: contradicts instances, which fixes it; drop one")
            self.source, fixed_by = as_source(instances), "instances"
            instance = self.source.first
            if n is not None and whole_number("n", n, 1, MAX_PORTS) != instance.n:
                raise ValueError(f"n: found {n}, but the instances have {instance.n} ports; drop n")
        if instance is not None:
            instance = self._given(instance)
            other_rate = None if discount_rate == instance.discount_rate else discount_rate
            others = {**given, "load": load, "traffic": traffic, "discount_rate": other_rate}
            for name, value in others.items():
                if value is not None:
                    raise ValueError(f"{name}: contradicts {fixed_by}, which fixes it; drop one")
            given = {name: getattr(instance, name) for name in MATRICES}
            discount_rate = instance.discount_rate
        self.series = Series.of(given["arrival_rates"])
        if self.series:
            given["arrival_rates"] = np.zeros((self.series.n, self.series.n))  # set at each start
        fixed = {name: amounts(name, value) for name, value in given.items() if value is not None}
        self.n = _ports(n, fixed)
        self._load = _DEFAULT_LOAD if load is None else number("load", load, 0, np.inf)
        if self._load >= 1 - 1e-12:
            raise ValueError(f"load: found {load}; every port must be below 1, such as load=0.9")
        self._layout = _layout(traffic, fixed)
        self._uniforms = uniforms_needed(self.n, self._layout)
        self._series_load = None if load is None else self._load
        if self.series:
            if load is None and self.series.loads.max() >= 1 - 1e-12:
                raise ValueError(
                    f"arrival_rates: snapshot {self.series.loads.argmax()} has load "
                    f"{self.series.loads.max():g}; every port must be below 1. Scale them with "
                    "load=0.9"
                )
        elif "arrival_rates" in fixed:
            if load is not None:
                fixed["arrival_rates"] = _scaled(fixed["arrival_rates"], self._load)
            require_stable(fixed["arrival_rates"])
        elif traffic is not None and traffic in PATTERNS:
            fixed["arrival_rates"] = pattern_rates(traffic, self.n, self._load)
        rate = DEFAULT_DISCOUNT_RATE if discount_rate is None else discount_rate
        rate = number("discount_rate", rate, 0, LARGEST_SCALE)
        if dt is None and self.source:
            dt = self.source.default_dt
        elif dt is None:
            longest = float(np.max(fixed.get("initial_queues", LARGEST_DRAWN_QUEUE)))
            dt = longest / 10 if longest > 0 else 1.0
        self.dt = number("dt", dt, 1e-16, LARGEST_SCALE)
        if self.source and self._packets:
            self._require_whole(self.source)
        self._template = self._state(fixed, rate)

    def blank(self) -> Array:
        """A new array with the size of a state, for `start` to fill."""
        return self._template.copy()

    def chosen(self, options: Mapping[str, object] | None) -> Array | None:
        """The first state of the instance that `reset`'s options ask for, if they do."""
        if not options:
            return None
        for key in options:
            choice("options", key, ["instance"])
        if self.trace:
            raise ValueError(
                "instance: contradicts trace, which fixes the arrivals; choose a window with the "
                "seed, and give costs= when you make the environment"
            )
        instance = self._given(options["instance"])
        if instance.n != self.n:
            raise ValueError(
                f"instance: has {instance.n} ports but the environment has {self.n}; "
                f"make one with n={instance.n}"
            )
        return self._state_of(instance)

    def seeded(
        self, random: np.random.Generator, seed: int | None, chosen: Array | None
    ) -> Array | None:
        """Return `chosen`, or else the first state of the one of `instances` that `seed` picks.

        None means that `start` is to draw the instance.
        """
        if chosen is not None or seed is None or self.source is None:
            return chosen
        return self._own_state(*self.source.pick(random, int(seed)))

    def start(self, random: np.random.Generator, state: Array, chosen: Array | None = None) -> None:
        """Write an episode's first state to `state`: `chosen`, or else a new draw."""
        if chosen is None and self.source:
            chosen = self._own_state(*self.source.pick(random, None))
        template = self._template if chosen is None else chosen
        uniforms = random.random(self._uniforms)
        draw(self.n, self._layout, self._load, self._scale, uniforms, template, state)
        if self.series and chosen is None:
            matrices(self.n, state)[1] = self.series.draw(random, self._series_load)

    def instance(self, first_state: Array) -> Instance:
        queues, arrival_rates, costs = matrices(self.n, first_state)
        instance = Instance(arrival_rates, costs, queues, first_state[DISCOUNT_RATE])
        if self._scale > 1 and (queues.any() or instance.discount_rate):
            _SCALED[id(instance)] = instance
        return instance

    def _given(self, value: object) -> Instance:
        """Read a user's instance, and warn if it is known to have been scaled before.

        It is scaled all the same: its saved copy cannot be told apart, and must behave alike.
        """
        if self._scale > 1 and id(value) in _SCALED:
            warnings.warn(
                f"instance: it comes from a scaled environment, and scale={self._scale} now scales "
                "its queues and discount again. To replay an episode, reset with its seed, or "
                "take the instance from an environment with scale=1",
                stacklevel=4,
            )
        return as_instance(value)

    def _require_whole(self, source: InstanceSource) -> None:
        """Refuse now any known instance that has a fraction of a packet."""
        if not (isinstance(source, InstanceList) and self._whole(source.initial_queues).all()):
            for name, instance in source.known():
                self._own_state(name, instance)

    def _whole(self, queues: Array) -> NDArray[np.bool_]:
        packets = queues * self._scale
        return np.isclose(packets, np.round(packets), rtol=1e-12, atol=0)

    def _own_state(self, name: str, instance: Instance) -> Array:
        """The first state of one of `instances`. An error calls that instance `name`."""
        try:
            return self._state_of(self._given(instance))
        except ValueError as error:
            raise ValueError(f"instances: {name}: {error}") from None

    def _state_of(self, instance: Instance) -> Array:
        fixed = {name: getattr(instance, name) for name in MATRICES}
        return self._state(fixed, instance.discount_rate)

    def _state(self, fixed: Mapping[str, Array], discount_rate: float) -> Array:
        """A first state, with NaN in the matrices that each episode draws."""
        drawn = np.full((self.n, self.n), np.nan)
        parts = [fixed.get(name, drawn) for name in ("initial_queues", "arrival_rates", "costs")]
        if self._packets and "initial_queues" in fixed:
            rule = "packets come whole; round the queues, or choose a scale that makes them whole"
            require_entries("initial_queues", parts[0], self._whole(parts[0]), rule)
            parts[0] = np.round(parts[0] * self._scale)
        discount_rate /= self._scale
        return np.append(parts, [1.0, 0.0, discount_rate, *cost_weights(discount_rate, self.dt)])


def _ports(n: int | None, fixed: Mapping[str, Array]) -> int:
    sizes = {} if n is None else {"n": whole_number("n", n, 1, MAX_PORTS)}
    sizes |= {name: len(matrix) for name, matrix in fixed.items()}
    if len(set(sizes.values())) > 1:
        found = ", ".join(f"{name} gives {size}" for name, size in sizes.items())
        raise ValueError(f"the arguments contradict each other on the number of ports: {found}")
    return next(iter(sizes.values()), _DEFAULT_PORTS)


def _layout(traffic: str | None, fixed: Mapping[str, Array]) -> int:
    """Which queues `traffic` fills. Refuses it if the fixed matrices leave it no effect."""
    if traffic is None:
        return DENSE
    layout = LAYOUTS.get(choice("traffic", traffic, TRAFFIC), DENSE)
    if "arrival_rates" in fixed:
        if layout == DENSE:
            raise ValueError("traffic: contradicts arrival_rates, which fixes them; drop one")
        if "initial_queues" in fixed:
            raise ValueError(
                "traffic: contradicts arrival_rates and initial_queues, which fix all that it "
                "draws; drop one of the three"
            )
    return layout


def _scaled(arrival_rates: Array, load: float) -> Array:
    busiest = port_loads(arrival_rates).max()
    if busiest == 0 and load > 0:
        raise ValueError(f"arrival_rates: all are 0, so they cannot be scaled to load={load}")
    return arrival_rates * (load / busiest) if busiest > 0 else arrival_rates
