import pytest

import policies


@pytest.mark.parametrize(
    ("function", "given", "way_out"),
    [
        ("evaluate", {"laod": 0.9}, "did you mean 'load'"),
        ("evaluate", {"laod": 0.9, "suite": "paper-v1"}, "did you mean 'load'"),
        ("evaluate", {"epsiodes": 3}, "did you mean 'episodes'"),
        ("evaluate", {"horizn": 3, "env": "PacketSwitch-v0"}, "did you mean 'horizon'"),
        ("evaluate", {"xyz": 3}, "choose from .*discount_rate"),
        ("steady_state", {"trafic": "uniform"}, "did you mean 'traffic'"),
    ],
)
def test_a_misspelt_keyword_gets_a_suggestion(function, given, way_out):
    with pytest.raises(TypeError, match=f"'{next(iter(given))}'; {way_out}"):
        getattr(policies, function)(["random"], **given)
