"""The convex fits, as plain functions on arrays."""
