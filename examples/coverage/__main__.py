"""Print the study as Markdown: python -m examples.coverage [differences | analyses] [--trials N] [--cells 0 1 ...]"""

import argparse
from collections.abc import Sequence

from examples.coverage import analyses, differences
from examples.coverage.scenarios import CELLS
from examples.coverage.scoring import HEADER


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=["differences", "analyses"], help="by default both")
    parser.add_argument("--trials", type=int, help="per cell; by default 1,000, and 400 for slower cells")
    parser.add_argument("--cells", type=int, nargs="+")
    parser.add_argument("--method", choices=["averaged", "plug-in"], default="averaged", help="for the differences")
    arguments = parser.parse_args(argv)
    print(f"Paired figures are the posterior's / its counterpart's.\n\n{HEADER}")
    for number in (arguments.cells or range(len(CELLS))) if arguments.part != "analyses" else ():
        is_slow = CELLS[number].sizes[0] == 3000 or len(CELLS[number].arms) > 3
        rows = differences.study(number, arguments.trials or (400 if is_slow else 1000), arguments.method)
        print(*(row.markdown() for row in rows), sep="\n", flush=True)
    for number in (arguments.cells or range(len(analyses.ANALYSES))) if arguments.part != "differences" else ():
        print(*(row.markdown() for row in analyses.study(number, arguments.trials or 400)), sep="\n", flush=True)


if __name__ == "__main__":
    main()
