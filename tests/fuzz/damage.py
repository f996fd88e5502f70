"""Changes to a file that keep enough of its form to get past a parser's first checks."""

import re

_TOKEN = re.compile(rb"-?[0-9.]+(?:e-?[0-9]+)?|\w+|\s+|.", re.DOTALL)
_ODD = [
    *b"0 -1 1 2 3 0.5 1e-320 1e-30 1e30 1e308 1e999 nan inf -inf 99999999999999999999 9999".split(),
    *b"""true [] {} "" '' " ' [ ] ( ) , ; : / = % # . 1:1e12 1,234 0001 24:00 +25:00""".split(),
    *(b"", b"\n", b"\0", b"\xff", "\N{SUPERSCRIPT TWO}".encode(), b"\xff\xff\xff\x7f"),
]


def damaged(data, random):
    """With one token or line replaced, dropped or repeated, or the end cut off."""
    by_line = random.random() < 0.25
    parts = data.splitlines(keepends=True) if by_line else _TOKEN.findall(data)
    if not parts:
        return random.choice(_ODD)
    words = [at for at, part in enumerate(parts) if part[-1:].isalnum()]
    at = random.choice(words) if words and random.random() < 0.7 else random.randrange(len(parts))
    odd, other = random.choice(_ODD), random.choice(parts)
    if random.random() < 0.03:
        return b"".join(parts[:at])
    parts[at] = random.choice([odd, odd, odd, other, b"", parts[at] * 2, parts[at] + other])
    return b"".join(parts)
