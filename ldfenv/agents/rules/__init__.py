"""The agents that people wrote: LDF, max-weight, the classic schedulers, and the rules that are tuned."""
