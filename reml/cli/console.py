"""What the commands share: how they read a path, print and exit."""

import os
import sys
from pathlib import Path
from typing import TextIO

BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 2, 3, 130


def path(text: str) -> Path:
    """A shell leaves the ~ of --out=~/results as it is."""
    return Path(os.path.expanduser(text))


def say(text: str) -> None:
    _print(text, sys.stdout)


def complain(text: str) -> None:
    _print(text, sys.stderr)


def _print(text: str, stream: TextIO | None) -> None:
    """Neither a closed pipe nor a terminal that lacks a letter may stop a fit."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        print(text.encode(encoding, "replace").decode(encoding), file=stream, flush=True)
    except OSError:
        with open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())
