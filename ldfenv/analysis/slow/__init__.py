"""What changes so slowly that a run may end before it shows the long run. `guard.py` gathers all the kinds."""
