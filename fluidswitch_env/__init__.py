"""Gymnasium environments for scheduling an input-queued switch. Importing registers them."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING

from gymnasium.envs.registration import register

from .envs.branching.branches import Branches
from .envs.fluid import FluidSwitchEnv
from .envs.packet import PacketSwitchEnv
from .envs.state import State
from .envs.vector.fluid import MAX_EPISODE_STEPS as _MAX_EPISODE_STEPS
from .envs.vector.fluid import FluidSwitchVectorEnv
from .model.cost import cost_weights
from .model.instance import Instance
from .model.ports import port_loads
from .model.solvers.matchings import basic_schedules, decompose
from .model.solvers.projection import project
from .model.solvers.transport import best_rates, break_ties
from .model.trajectory import Trajectory
from .moved import keep_old_modules_importable as _keep_old_modules_importable
from .traffic.files.readers import read_matrix, read_traffic
from .traffic.files.trace_files import read_trace

if TYPE_CHECKING:
    from .envs.differentiable.projection import differentiable_project as differentiable_project
    from .envs.differentiable.switch import DifferentiableSwitch as DifferentiableSwitch
    from .envs.vector.sb3 import FluidSwitchVecEnv as FluidSwitchVecEnv
    from .envs.vector.sb3 import PacketSwitchVecEnv as PacketSwitchVecEnv

__version__ = "0.4.0"

# These names are public too. They are loaded from their modules on first use, as they need torch.
_LAZY = {
    "DifferentiableSwitch": ".envs.differentiable.switch",
    "FluidSwitchVecEnv": ".envs.vector.sb3",
    "PacketSwitchVecEnv": ".envs.vector.sb3",
    "differentiable_project": ".envs.differentiable.projection",
}
__all__ = [
    "Branches",
    "FluidSwitchEnv",
    "FluidSwitchVectorEnv",
    "Instance",
    "PacketSwitchEnv",
    "State",
    "Trajectory",
    "basic_schedules",
    "best_rates",
    "break_ties",
    "cost_weights",
    "decompose",
    "port_loads",
    "project",
    "read_matrix",
    "read_trace",
    "read_traffic",
]

_keep_old_modules_importable()

register(
    "FluidSwitch-v0",
    entry_point="fluidswitch_env:FluidSwitchEnv",
    vector_entry_point="fluidswitch_env.envs.entry_points:fluid_copies",
    max_episode_steps=_MAX_EPISODE_STEPS,
)
register(
    "FluidSwitchShaped-v0",
    entry_point="fluidswitch_env.envs.shaped:ShapedEnv",
    vector_entry_point="fluidswitch_env.envs.entry_points:shaped_copies",
    max_episode_steps=_MAX_EPISODE_STEPS,
    kwargs={"action_mode": "priorities"},
)
register(
    "PacketSwitch-v0",
    entry_point="fluidswitch_env:PacketSwitchEnv",
    vector_entry_point="fluidswitch_env.envs.packet_vector:make_copies",
)


def __getattr__(name: str) -> object:
    if name in _LAZY:
        return getattr(_import_module(_LAZY[name], __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
