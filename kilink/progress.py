"""How long jobs tell their caller what they are doing."""


class Progress:
    """Ignores everything. Subclass it to show or time the stages of a run.

    Examples
    --------
    >>> class Stages(kilink.Progress):
    ...     def begin(self, stage, total, unit):
    ...         print(stage)
    >>> links = list(kilink.link("examples/itf.txt", progress=Stages()))
    reading
    ...
    """

    def begin(self, stage: str, total: int | None, unit: str) -> None:
        """A stage of `total` units (None: unknown) starts, and the previous one is over."""

    def advance(self, amount: int) -> None:
        """`amount` more units of the current stage are done."""

    def note(self, message: str) -> None:
        """Something the user should read."""
