"""The paper's controller and its rivals."""
