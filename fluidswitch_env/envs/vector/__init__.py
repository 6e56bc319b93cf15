"""Vector environments: many sub-environments stepped together in compiled code."""
