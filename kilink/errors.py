"""The one exception that means "the user can fix this"."""


class KilinkError(Exception):
    """Bad input, options or surroundings. The message names the cause and is shown with no traceback."""
