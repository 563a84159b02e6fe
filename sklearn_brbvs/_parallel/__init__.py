"""Run tasks here, in other processes or on a cluster, with progress and checkpoints."""
