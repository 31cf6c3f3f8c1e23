"""Keep other people's text harmless in logs and on terminals."""


def printable(text: str, limit: int = 1000) -> str:
    """One line of about `limit` characters at most, with control characters escaped."""
    shown = "".join(each if each.isprintable() else repr(each)[1:-1] for each in text[:limit])
    return shown if len(text) <= limit else f"{shown}..."
