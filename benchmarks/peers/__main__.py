"""`python -m benchmarks.peers [GROUP[:CASE] ...]` prints the table of docs/performance.md.

It exits with 1 if two answers disagree. A missed target is only marked.
"""

import os
import sys
from importlib import import_module
from math import inf

# Each has `comparisons(case)`, which yields the rows of one of its `CASES`.
GROUPS = "power_flow", "contingency", "optimum", "redispatch", "federation"
HEADINGS = "Work", "Case", "Peer", "Ours, ms", "Theirs, ms", "Ratio", "Target", "Difference"
THREAD_COUNTS = "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "NUMBA_NUM_THREADS"


def main(chosen: list[str]) -> int:
    os.environ.update(dict.fromkeys(THREAD_COUNTS, "1"))  # before numpy is loaded
    from .comparison import measure

    if unknown := [each for each in chosen if each.partition(":")[0] not in GROUPS]:
        sys.exit(f"there is no group '{unknown[0]}'; choose from {', '.join(GROUPS)}")
    print("|", " | ".join(HEADINGS), "|\n" + "|---" * len(HEADINGS) + "|")
    agreed = True
    for group, _, case in (each.partition(":") for each in chosen or GROUPS):
        module = import_module(f".{group}", __package__)
        for row in (
            row for c in ([case] if case else module.CASES) for row in module.comparisons(c)
        ):
            found = measure(row)
            agrees = found.difference <= row.tolerance
            cells = (
                *(row.work, row.case, row.peer),
                *(f"{1000 * each:,.2f}" for each in (found.ours_s, found.theirs_s)),
                f"{found.ratio:.3g}",
                f"{row.target:g}" * (row.target < inf) + ", missed" * (found.ratio > row.target),
                f"{found.difference:.0e}" + ", too large" * (not agrees),
            )
            print("|", " | ".join(cells), "|", flush=True)
            agreed &= agrees
    return int(not agreed)


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
