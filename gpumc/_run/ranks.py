"""The processes that share a run."""


def is_lead() -> bool:
    return True
