"""The errors and warnings that csrecover raises on purpose."""


class InputError(ValueError):
    """The input cannot be used. The message is one line with the cause and the cure."""


class ConvergenceWarning(UserWarning):
    """A run stopped before its residual passed."""


class QualityWarning(UserWarning):
    """A result may be poor, or rests on a doubtful guess. The message names the cure."""


class PluginWarning(UserWarning):
    """A plugin, or one thing it offers, was left out."""
