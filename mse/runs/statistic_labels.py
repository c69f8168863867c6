"""A statistic's label: its name, and then a colon and its stock if it has one, as in `risk2:cod`."""

SEPARATOR = ":"


def statistic_label(name: str, stock: str) -> str:
    return f"{name}{SEPARATOR}{stock}" if stock else name


def name_and_stock(label: str) -> tuple[str, str]:
    name, _, stock = label.partition(SEPARATOR)
    return name, stock


def labels_meant(text: str, labels: list[str]) -> list[str]:
    """Those that a user's text stands for. A bare name means all its stocks, and a full stop will do for the colon."""
    return [label for label in labels if text in (label, name_and_stock(label)[0], label.replace(SEPARATOR, "."))]
