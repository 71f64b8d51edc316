"""What users see: progress, notices, and figures as text."""
