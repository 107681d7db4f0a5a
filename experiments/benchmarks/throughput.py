"""`fit_many` at n = 16 beside release 35bdeff, in turns. Arguments choose the methods."""

import sys
from functools import partial

from peers import CHECKOUT, RELEASE, execute, heading, in_turns, ratio, server, unpacked_release

#: The rows for us and for the release, the rounds, and the least ratio that we accept.
CASES = {
    "student_t": (512, 64, 5, 10),
    "variance_model_average": (256, 64, 5, 8),
    "hierarchical": (20_000, 20_000, 5, 4),
    "subset_average": (20_000, 20_000, 5, 4),
    "mixture": (512, 4, 5, 100),
    "reml": (100_000, 100_000, 101, 1),
    "dersimonian_laird": (100_000, 100_000, 301, 1),
}


def fitting(method: str, rows: int, options: str = "") -> str:
    return f"jc.fit_many(x[:{rows}], u[:{rows}], {method!r}, {options})"


if __name__ == "__main__":
    heading(f"Fits a second, and those of {RELEASE}")
    with unpacked_release() as release, server(CHECKOUT) as ours, server(release) as theirs:
        for method in sys.argv[1:] or CASES:
            our_rows, their_rows, rounds, least = CASES[method]
            options = "exact=True" if method == "mixture" else ""  # The release samples it.
            works = [
                partial(execute, fitting(method, our_rows, options), ours),
                partial(execute, fitting(method, their_rows), theirs),
            ]
            in_turns(works, rounds=1)  # compiles
            (now, _), (then, _) = in_turns(works, rounds)
            rates = our_rows / now, their_rows / then
            print(f"{method} {options}: {rates[0]:,.1f} and {rates[1]:,.1f}")
            ratio("times the release", rates[0] / rates[1], least=least)
            sys.stdout.flush()
