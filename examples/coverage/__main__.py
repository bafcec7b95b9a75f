"""Print the study as Markdown: python -m examples.coverage [PART] [--trials N] [--cells 0 1 ...] [--write]"""

import argparse
from collections.abc import Sequence

from examples.coverage.analyses import DRAWS
from examples.coverage.parts import PARTS, Run, results
from examples.coverage.results import add_write_option, publish, refuse_to_write_variants


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("part", nargs="?", choices=list(PARTS), help="by default all")
    parser.add_argument("--trials", type=int, help="per cell; by default as many as in the published results")
    parser.add_argument("--cells", type=int, nargs="+", help="their positions in the part")
    parser.add_argument("--method", choices=["averaged", "plug-in"], default="averaged", help="for the differences")
    parser.add_argument("--draws", type=int, default=DRAWS, help="for the parts that are not of plain trials")
    add_write_option(parser)
    arguments = parser.parse_args(argv)
    if arguments.cells and not arguments.part:
        parser.error("--cells needs a part")
    refuse_to_write_variants(parser, arguments, "draws")
    for name in [arguments.part] if arguments.part else PARTS:
        run = Run(arguments.trials or PARTS[name].trials, arguments.draws, arguments.method)
        publish(results(name, arguments.cells, run), arguments.write)


if __name__ == "__main__":
    main()
