import pytest
from support import python


@pytest.mark.slow
@pytest.mark.parametrize(
    "imports",
    [
        "import policies, gymnasium",
        "import gymnasium, policies",
        "import policies, fluidswitch_env, gymnasium",
        "import policies, importlib.util as u; u.find_spec('gymnasium'); import gymnasium.spaces",
    ],
)
def test_importing_policies_registers_the_environments(imports):
    shown = "gymnasium.make('FluidSwitch-v0').unwrapped.n, type(gymnasium.__loader__).__name__"
    assert python("-W", "error", "-c", f"{imports}; print({shown})").split() == [
        "3",
        "SourceFileLoader",
    ]
