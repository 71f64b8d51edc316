"""How much work a task brings: the laws, and drawing from them."""

from ldfenv.aliases import keep_old_names

keep_old_names(__name__)
