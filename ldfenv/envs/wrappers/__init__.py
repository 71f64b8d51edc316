"""Wrappers that give stock algorithms actions and observations that they can learn from."""

from ldfenv.aliases import keep_old_names

keep_old_names(__name__)
