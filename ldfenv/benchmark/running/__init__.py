"""How a benchmark is run: its cases, the processes that play them, and the journal from which it resumes."""
