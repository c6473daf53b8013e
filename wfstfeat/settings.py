"""Options that hold for a whole command, and for every file that it reads."""


class Settings:
    encoding: str | None = None  # of text that is not Unicode
    channel: int | None = None  # from 1. None averages them
    allow_commands: bool = False
    keep_going: bool = False
    shows_progress: bool = False


settings = Settings()  # only the command line changes it


def is_encoding(name: str) -> bool:
    try:
        b"text".decode(name, "replace")
    except (LookupError, ValueError):
        return False
    return True
