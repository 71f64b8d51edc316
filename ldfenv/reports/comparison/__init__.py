"""What a comparison shows: its conclusion, tables, figures and report, and those of headrooms."""
