"""From bytes to a checked table, and from a URL to bytes."""
