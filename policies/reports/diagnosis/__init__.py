"""The result of `diagnose`: an episode's regret, in words and as a figure."""
