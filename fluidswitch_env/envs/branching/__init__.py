"""Looking ahead from the middle of an episode, on copies of its switch."""
