"""Markdown tables, printed a row at a time so that a long benchmark shows its progress."""


def print_header(*headings: str) -> None:
    print()
    print_row(*headings)
    print_row(*["---"] * len(headings))


def print_row(*entries: object) -> None:
    print("|", " | ".join(map(str, entries)), "|", flush=True)
