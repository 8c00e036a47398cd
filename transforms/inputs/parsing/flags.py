"""True and false as people and spreadsheets write them."""

_FLAGS = dict.fromkeys(("true", "yes", "y", "1", "wahr", "vrai"), True) | dict.fromkeys(
    ("false", "no", "n", "0", "falsch", "faux"), False
)


def parse_flag(cell: str) -> bool | None:
    return _FLAGS.get(cell.lower())
