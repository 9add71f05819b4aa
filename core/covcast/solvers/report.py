"""What a solver says about its own result."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FitReport:
    """`objective` is the minimised value: penalties less the mean log-likelihood, without its
    constant n log(2 pi) / 2. `active_constraints` counts the inequalities that hold as equalities.
    """

    converged: bool
    iterations: int
    objective: float
    active_constraints: int = 0
