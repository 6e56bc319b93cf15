"""Bringing up to date the policies that version 0.1 pickled.

Those pickles also name `packet.islip.ISlip`, `packet.slots.PacketMaxWeight`,
`packet.slots.PacketCmu` and `classic.algorithm4.algorithm4_fast`, which must stay importable.
"""

import math

import numpy as np

from ..adapter import Adapter
from ..base import Policy, Switch
from ..learned.agents import Agent
from ..optimal.policy import Optimal
from ..packet.heaviest import PacketCmu, PacketMaxWeight
from ..packet.iterative import ISlip
from ..packet.slots import SlotPolicy
from ..packet.tracking import Tracker


def upgrade(policy: Policy | Adapter) -> None:
    """Give an unpickled policy the attributes that its class has today."""
    if isinstance(policy, Adapter):
        old = dict(vars(policy))
        Adapter.__init__(policy, vars(policy).pop("_policy"))
        policy._state, policy._first = old["_state"], old["_first"]
        return
    policy.switch, policy.shaped = _switch(policy), False
    if isinstance(policy, Agent):
        policy._compile()
    elif isinstance(policy, Optimal):
        policy.memory = {copy: type(plan)(**vars(plan)) for copy, plan in policy.memory.items()}
    elif isinstance(policy, PacketMaxWeight | PacketCmu):
        policy._order_ties()
    elif isinstance(policy, ISlip):
        policy._iterations = min(policy._iterations, policy.n)
        policy.memory = {copy: np.array(lists, np.int64) for copy, lists in policy.memory.items()}
    elif isinstance(policy, Tracker):
        policy._switch = policy._env = policy._make_review(vars(policy._env)["action_mode"], False)


def _switch(policy: Policy) -> Switch:
    """Describe the policy's switch. It recorded β and the scale only if it acts on them."""
    slotted, scale = isinstance(policy, SlotPolicy), getattr(policy, "_scale", 1)
    discount_rate = getattr(policy, "_discount_rate", math.nan) / scale
    env_id = "PacketSwitch-v0" if slotted else "FluidSwitch-v0"
    return Switch(
        policy.n, policy.dt, policy.action_mode, discount_rate, slotted, scale, False, env_id
    )
