"""`lossympc report`"""


def report() -> None:
    """Draw a result folder's report again."""
