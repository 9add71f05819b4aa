"""Tests against packages that bring a second CVXPY. `make integrations` gives them a venv."""
