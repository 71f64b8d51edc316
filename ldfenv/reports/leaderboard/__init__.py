"""What a leaderboard shows: its tables, figures and page."""
