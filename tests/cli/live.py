"""Acts of a logger."""

from pathlib import Path


def append(text, name="log.csv"):
    def act():
        with Path(name).open("a") as file:
            file.write("".join(text))

    return act
