"""The errors that users see. The command line prints their message and exits with 2."""


class HetbeamError(Exception):
    """A request that cannot be served. The message says why, and what to do instead."""


class InputError(HetbeamError, ValueError):
    """A file, field or argument is wrong."""


class Refusal(HetbeamError):
    """The input is sound, but this method or solver cannot take it."""


class TooLarge(Refusal):
    """One solve would not fit in memory. A search may go on without it."""
