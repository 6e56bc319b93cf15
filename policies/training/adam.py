"""What the trainers share that fit the equivariant network with an optimiser of their own."""

from typing import Any

import torch

from ..base import Array


class AdamTrainer:
    """Holds a network's weights and their Adam optimiser. A subclass adds `advance`."""

    def __init__(self, weights: dict[str, Array], second_moment_decay: float = 0.999) -> None:
        self.progress = 0
        self._weights = {
            name: torch.tensor(array, dtype=torch.float32, requires_grad=True)
            for name, array in weights.items()
        }
        betas = (0.9, second_moment_decay)
        self._optimiser = torch.optim.Adam(self._weights.values(), betas=betas, fused=True)

    def _set_learning_rate(self, rate: float) -> None:
        self._optimiser.param_groups[0]["lr"] = rate

    def weights(self) -> dict[str, Array]:
        return {name: tensor.detach().numpy().copy() for name, tensor in self._weights.items()}

    def checkpoint(self) -> dict[str, Any]:
        return {"weights": self._weights, "optimiser": self._optimiser.state_dict()}

    def restore(self, checkpoint: dict[str, Any], progress: int) -> None:
        for name, tensor in checkpoint["weights"].items():
            self._weights[name].data.copy_(tensor.data)
        self._optimiser.load_state_dict(checkpoint["optimiser"])
        self.progress = progress
