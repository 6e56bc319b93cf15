"""The projection and the fluid switch for torch, with gradients. Importing this loads torch."""

try:
    import torch as torch
except ModuleNotFoundError as error:
    raise ModuleNotFoundError(
        "DifferentiableSwitch needs torch, as does differentiable_project: in the project's "
        "folder, pip install '.[rl]'"
    ) from error
