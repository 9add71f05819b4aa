"""Every error and warning that the library raises."""


class CovcastError(Exception):
    """Base of all errors whose message is meant for the user."""


class DataError(CovcastError, ValueError):
    """The returns or features cannot be used as given."""


class SpecError(CovcastError, ValueError):
    """A setting, preset or spec is invalid."""


class NotFittedError(CovcastError, ValueError):
    """A model was used before `fit`."""


class SingularError(DataError):
    """The data does not determine a positive definite matrix."""


class TooLargeError(CovcastError, MemoryError):
    """A computation was refused because it would not fit in memory."""


class ConvergenceWarning(UserWarning):
    """A fit stopped short of its optimum."""


class DataWarning(UserWarning):
    """The data is used as given, but some of it looks like an error."""
