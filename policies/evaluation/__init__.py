"""Scoring policies: settings and suites, episodes and long runs."""

from fluidswitch_env.moved import keep_old_modules_importable

keep_old_modules_importable()
