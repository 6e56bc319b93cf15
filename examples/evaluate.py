"""Evaluating a policy of your own from Python."""

from my_policy import act

import policies

report = policies.evaluate({"mine": act, "Algorithm 4": "algorithm4-fast"}, episodes=20, load=0.95)
print(report)
low, high = report.to_dict()["policies"]["mine"]["gap_to_optimum"]["ci95"]
print(f"\nMine is {low:.2%} to {high:.2%} above the optimum.")
