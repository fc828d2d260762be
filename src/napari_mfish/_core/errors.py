"""The one error that a user's mistake raises."""


class InputError(Exception):
    """Bad input. The message is a sentence that names the file, the place, the cause and the remedy."""
