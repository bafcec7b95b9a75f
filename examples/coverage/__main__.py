"""Print the study as Markdown: python -m examples.coverage [PART] [--trials N] [--cells 0 1 ...]"""

import argparse
from collections.abc import Iterator, Sequence

from examples.coverage import adjusted, analyses, combinations, differences
from examples.coverage.scenarios import CELLS
from examples.coverage.scoring import HEADER

PARTS = ("differences", "analyses", "adjusted", "combinations")


def lines(part: str, arguments: argparse.Namespace) -> Iterator[str]:
    yield f"\n{HEADER}"
    if part == "differences":
        for number in arguments.cells or range(len(CELLS)):
            yield from (row.markdown() for row in differences.study(number, arguments.trials, arguments.method))
        return
    every = {"analyses": analyses.ANALYSES, "adjusted": adjusted.analyses(), "combinations": combinations.COMBINATIONS}
    cells, firsts = list(every[part]), []
    for analysis in [cells[number] for number in arguments.cells] if arguments.cells else cells:
        rows = analyses.study(analysis, arguments.trials, arguments.draws)
        firsts.append((analysis, rows[0]))
        yield from (row.markdown() for row in rows)
    if part == "combinations":
        yield f"\n{combinations.LEFT_OUT_HEADER}"
        for analysis, row in firsts:
            yield from combinations.left_out(analysis, row, max(arguments.trials // 10, 1), arguments.draws)


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=PARTS, help="by default all")
    parser.add_argument("--trials", type=int, default=1_000, help="per cell; a tenth as many with an option left out")
    parser.add_argument("--cells", type=int, nargs="+", help="their positions in the part")
    parser.add_argument("--method", choices=["averaged", "plug-in"], default="averaged", help="for the differences")
    parser.add_argument("--draws", type=int, default=analyses.DRAWS, help="for the other parts")
    arguments = parser.parse_args(argv)
    if arguments.cells and not arguments.part:
        parser.error("--cells needs a part")
    print("Paired figures are the posterior's / its counterpart's.")
    for part in [arguments.part] if arguments.part else PARTS:
        for line in lines(part, arguments):
            print(line, flush=True)


if __name__ == "__main__":
    main()
