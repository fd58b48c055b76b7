"""The errors that a user is meant to read. Each message names the cause, the place and the way out."""


class MotelifeError(Exception):
    """The job cannot be done: a failed check, a silent node, a solver that gave up."""

    exit_status = 1


class InputError(MotelifeError):
    """A file, a key or an argument is wrong."""

    exit_status = 2


class InfeasibleError(MotelifeError):
    """No plan exists for this scenario and method."""


class NotApplicableError(MotelifeError):
    """The method is not defined for this scenario."""


class SolverError(MotelifeError):
    """A solver failed. This says nothing about whether a plan exists."""
