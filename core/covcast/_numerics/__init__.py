"""Arrays, moving averages, matrices, and the dense and low-rank forms of a covariance."""
