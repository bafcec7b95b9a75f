"""How many subjects does a trial need? python -m examples.trial_design [--small] [--variant NAME] [--out DIR]

The new treatment has a hazard ratio of 0.67. The trial succeeds if P(RMST gain at 8 years > 0) exceeds 0.975.
"""

import argparse
from collections.abc import Sequence
from pathlib import Path

import rmst_jax as rj

VARIANTS = {
    "looks": {
        "sample_sizes": [200],
        "accrual": 15.0,
        "looks": [10.0, 14.0],
        "spending": "obrien-fleming",
        "stop_futility": 0.4,
    },
    "drift": {"sample_sizes": [(50, 100)], "external": 200, "drifts": [0.7, 1.4, 2.0, 3.0]},
}


def main(argv: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--small", action="store_true", help="a quick run with few trials")
    parser.add_argument("--out", type=Path, default=Path("docs/figures"))
    parser.add_argument("--variant", choices=["sizes", *VARIANTS], default="sizes")
    arguments = parser.parse_args(argv)

    plan = {
        "arms": {"0": rj.Exponential(0.2), "1": rj.Exponential(0.2 * 0.67)},
        "horizon": 8.0,
        "censoring": rj.Exponential(0.05),
        "follow_up": 10.0,
        "rule": 0.975,
        "trials": 8 if arguments.small else 200,
    }
    arguments.out.mkdir(parents=True, exist_ok=True)
    if arguments.variant != "sizes":
        design = rj.design(**plan, **VARIANTS[arguments.variant])
        print(design)
        design.plot().savefig(arguments.out / f"design_{arguments.variant}.png", dpi=110)
        return
    design = rj.design(**plan, sample_sizes=[40, 60] if arguments.small else [50, 100, 175, 250])
    for row, (size, _) in enumerate(design.sample_sizes):
        print(
            f"{size:4} per arm: power {design.power[row]:.3f} ± {design.power_error[row]:.3f}, "
            f"false positives {design.false_positive_rate[row]:.3f} ± {design.false_positive_error[row]:.3f}"
        )
    design.plot().savefig(arguments.out / "design.png", dpi=110)


if __name__ == "__main__":
    main()
