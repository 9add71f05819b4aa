"""What changes the store: load, fetch, define, refit, publish and prune."""
