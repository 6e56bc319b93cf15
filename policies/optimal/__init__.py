"""The true optimum, on the step grid and in continuous time."""
