"""What a run has to tell its user. The library prints nothing; the command line listens."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field


@dataclass
class Notes:
    """Collects warnings, remarks and the seconds spent in each stage."""

    listener: Callable[[str], None] | None = None
    warnings: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    seconds: dict[str, float] = field(default_factory=dict)

    def warn(self, text: str) -> None:
        """Something that may change what the results mean."""
        if text not in self.warnings:
            self.warnings.append(text)

    def remark(self, text: str) -> None:
        """A choice made on the user's behalf."""
        if text not in self.remarks:
            self.remarks.append(text)

    def absorb(self, other: "Notes") -> None:
        """Take over what was noted while reading an input that several fits may share."""
        for text in other.warnings:
            self.warn(text)
        for text in other.remarks:
            self.remark(text)

    def progress(self, text: str) -> None:
        if self.listener:
            self.listener(text)

    @contextmanager
    def stage(self, name: str) -> Iterator[None]:
        self.progress(f"{name} ...")
        started = time.perf_counter()
        yield
        self.seconds[name] = self.seconds.get(name, 0.0) + time.perf_counter() - started
