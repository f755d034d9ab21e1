def methods() -> None:
    """To be written."""
    raise NotImplementedError
