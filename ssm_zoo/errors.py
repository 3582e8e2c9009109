"""The errors and warnings that ssm_zoo raises."""


class DataError(ValueError):
    """A series, a file or an option about them cannot be used as given."""


class ModelError(ValueError):
    """A program is malformed, or the chosen method cannot run it."""


class DataNotice(UserWarning):
    """The data were usable, after a choice or a repair that the user should know of."""


class InferenceWarning(UserWarning):
    """A result was computed, but there is a reason not to trust it."""
