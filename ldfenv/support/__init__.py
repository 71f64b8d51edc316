"""What every layer shares: errors, files, progress and compilation."""

from ldfenv.aliases import keep_old_names

keep_old_names(__name__)
