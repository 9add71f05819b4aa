"""What the adapters for other packages share."""
