"""Out-of-sample evidence: the walk-forward, its scores, and the search over specs."""
