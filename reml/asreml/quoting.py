"""Names, labels and lists as a config writes them."""

import re

from reml.asreml.words import plain


def quoted(name: str) -> str:
    """A column's name in a formula or expression."""
    is_plain = re.fullmatch(r"[^\W\d]\w*", name) and name not in ("not", "and", "or", "in", "NA", "pi")
    return name if is_plain else f"`{name}`"


def literal(label: str) -> str:
    return f"'{label}'" if '"' in label else f'"{label}"'


def argument(label: str) -> str:
    return label if re.fullmatch(r"[\w.]+", label) else literal(label)


def listing(values: list[float]) -> str:
    return f"[{', '.join(map(plain, values))}]"


def multiple(factor: float, text: str) -> str:
    return text if factor == 1 else f"{plain(factor)} * {text}"


def enclosed(expression: str) -> str:
    """In brackets, unless it is a single column, number or call."""
    outline, count = expression, 1
    while count:
        outline, count = re.subn(r"\([^()]*\)", "", outline)
    return f"({expression})" if re.search(r"[ ^]|^-", outline) else expression
