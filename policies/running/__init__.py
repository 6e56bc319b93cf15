"""Running tasks on cores or a cluster, and keeping their results in a journal."""
