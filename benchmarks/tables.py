"""Markdown tables, and the shapes that name their rows."""


def print_row(*cells):
    print("|", " | ".join(cells), "|", flush=True)


def print_header(*titles, text=1):
    """The first `text` columns hold words, and the others numbers."""
    print_row(*titles)
    print_row(*("---" if i < text else "---:" for i in range(len(titles))))


def size(shape):
    return " x ".join(f"{length:,}" if length >= 10_000 else str(length) for length in shape)


def shape_of(text):
    """``"300x225"`` as ``(300, 225)``."""
    n, p = map(int, text.split("x"))
    return n, p


def add_shapes(parser, default):
    parser.add_argument(
        "--shapes", nargs="+", type=shape_of, default=default, metavar="NxP", help="as in 300x225"
    )
