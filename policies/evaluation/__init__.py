"""From policies to reports."""
