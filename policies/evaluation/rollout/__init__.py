"""What episodes and long runs share: building a policy, running it, and keeping the results."""
