"""The expected payoffs of every priority: how they are found, and how they are held."""
