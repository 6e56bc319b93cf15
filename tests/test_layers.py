import ast

import pytest
from support import ROOT

import fluidswitch_env
import policies

# Each part may import itself and those before it.
LAYERS = {
    "fluidswitch_env": "moved model traffic envs __init__",
    "policies": "support running base env_protocol adapter wrapper_checks classic optimal "
    "packet learned problems zoo loading reports evaluation training studies cli __init__",
}
SHARED = [
    ["moved", "keep_old_modules_importable"],
    ["model", "checks"],
    ["model", "compiled"],
    ["model", "instance"],
    ["model", "instance_sources"],
    ["model", "algorithm4"],
    ["model", "figures"],
    ["traffic", "bursts"],
    ["traffic", "matrices"],
    ["traffic", "ports"],
    ["traffic", "files"],
    ["traffic", "context"],
    ["traffic", "series"],
    ["traffic", "traces"],
    ["envs", "passive_wrappers"],
    ["envs", "rendering"],
    ["envs", "state"],
    ["envs", "trace"],
]
LAZY = {"DifferentiableSwitch", "FluidSwitchVecEnv", "PacketSwitchVecEnv", "differentiable_project"}


def imports(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.split(".") for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = list(path.relative_to(ROOT).parts[: -node.level]) if node.level else []
            module = node.module.split(".") if node.module else []
            yield from ([*base, *module, alias.name] for alias in node.names)


@pytest.mark.slow
@pytest.mark.parametrize("package", LAYERS)
def test_imports_run_one_way(package):
    order = LAYERS[package].split()
    for path in (ROOT / package).rglob("*.py"):
        layer = order.index(path.relative_to(ROOT).parts[1].removesuffix(".py"))
        for top, *rest in imports(path):
            if top == package:
                assert order.index(rest[0]) <= layer, (path, rest)
            elif top in LAYERS and rest[:2] not in SHARED:
                assert top == "fluidswitch_env" and rest[0] in {*fluidswitch_env.__all__, *LAZY}, (
                    path
                )


def test_released_names_stay():
    classes = "FluidSwitchEnv FluidSwitchVectorEnv Instance PacketSwitchEnv State Trajectory"
    functions = "basic_schedules best_rates break_ties cost_weights decompose port_loads project"
    readers = "read_matrix read_trace read_traffic"
    assert " ".join(fluidswitch_env.__all__) == f"Branches {classes} {functions} {readers}"
    names = "critical_threshold diagnose evaluate make names optimal_value register"
    names += " solve steady_state"
    classes = "DelayReport LearningCurve RatesPolicy Report SweepReport"
    assert " ".join(policies.__all__) == f"{classes} {names} suite_arguments sweep"
    assert all(callable(getattr(policies, name)) for name in policies.__all__)
