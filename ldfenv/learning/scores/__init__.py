"""The method of scores. It is frozen, and stays so that its settings and checkpoints go on working."""
