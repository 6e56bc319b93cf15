"""Running Stable-Baselines3 models as policies: live ones, zips and RL Zoo runs.

Importing this loads neither torch nor Stable-Baselines3.
"""

from .inputs import is_shaped
from .models import from_model, is_model
from .policy import Sb3Policy
from .zips import SavedModel, find, is_run

__all__ = ["SavedModel", "Sb3Policy", "find", "from_model", "is_model", "is_run", "is_shaped"]
