"""From dated tables to a clean panel: checks, sessions, gaps, who is in, and duplicates."""
