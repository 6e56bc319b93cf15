"""Keeping the instances of training, validation and the benchmark apart.

The benchmark counts its seeds from 0, validation from a million, and training from 2³².
"""

import numpy as np


def training_seed(random: np.random.Generator) -> int:
    return int(random.integers(2**32, 2**62))
