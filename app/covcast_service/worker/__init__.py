"""What is due, and running it under a lease."""
