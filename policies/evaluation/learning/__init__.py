"""Scoring a policy again and again while it trains: `LearningCurve`."""
