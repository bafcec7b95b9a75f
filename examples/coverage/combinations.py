"""Pairs of options, on data that need both, and the same trials with each left out.

The subjects are controls + treated + external controls. The counterpart leaves out the external controls, and does not
adjust for a covariate.
"""

import dataclasses
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from examples.coverage.analyses import FRAILTY, Analysis, area, observed, study, truths
from examples.coverage.answers import DIFFERENCE, Frame
from examples.coverage.results import Record, Table, percent
from examples.coverage.scoring import Row

EXTERNAL = "2"
LEFT_OUT = Table("left-out", ("cell", "left_out"))


class Factor(NamedTuple):
    log_ratios: np.ndarray  # of each kind's hazard
    shares: np.ndarray  # (groups, kinds)


def levels(ratios: Any, *shares: Sequence[float]) -> Factor:
    return Factor(np.log(ratios), np.array(shares))


def normal(*means: float) -> Factor:
    """With sd 1 in each group and a log hazard ratio of 0.8, on a grid so fine that few subjects tie."""
    grid = np.linspace(-5, 5, 2001)
    density = np.exp(-((grid - np.array(means)[:, None]) ** 2) / 2)
    return Factor(0.8 * grid, density / density.sum(axis=1, keepdims=True))


ALIKE = levels([1.0], [1.0], [1.0], [1.0])


@dataclasses.dataclass(frozen=True)
class Groups:
    """Controls, the treated, and perhaps external controls, who have the controls' hazards given their kind.

    The columns are the `kind`, its log hazard ratio `x`, the weight `w` that gives a group the kinds' shares in the
    whole trial, and an independent `site`.
    """

    sizes: tuple[int, ...]
    kind: Factor = ALIKE
    rates: Any = ((1.0, 0.6),)  # (causes, arms)
    slopes: Any = 1.0  # of the log hazard in x, for each cause and arm
    site: Factor = ALIKE

    def hazards(self) -> np.ndarray:
        """(causes, arms, kinds, sites)"""
        by_kind = np.array(self.rates)[..., None] * np.exp(np.multiply.outer(self.slopes, self.kind.log_ratios))
        return by_kind[..., None] * np.exp(self.site.log_ratios)

    def in_trial(self, factor: Factor) -> np.ndarray:
        return np.average(factor.shares[:2], 0, self.sizes[:2])

    def simulate(self, rng: np.random.Generator) -> Frame:
        group = np.repeat(np.arange(len(self.sizes)), self.sizes)
        kind, site = (
            np.concatenate([rng.choice(len(p), size, p=p) for size, p in zip(self.sizes, one.shares, strict=False)])
            for one in (self.kind, self.site)
        )
        x, w = self.kind.log_ratios[kind], self.in_trial(self.kind)[kind] / self.kind.shares[group, kind]
        return observed(rng, self.hazards()[:, group % 2, kind, site], group, kind=kind, x=x, w=w, site=site)

    def analysis(self, name: str, **options: Any) -> Analysis:
        hazards = self.hazards().reshape(len(self.rates), 2, -1)
        kinds = self.kind.shares[1] if "standardize_to" in options else self.in_trial(self.kind)
        true = truths(hazards, np.outer(kinds, self.in_trial(self.site)).ravel())
        if start := options.get("landmark"):  # the population is those who are event-free then, in both arms
            alive = np.exp(-hazards[0] * start)
            shares = np.array(self.sizes) @ (self.kind.shares * alive)
            true = {DIFFERENCE: np.diff(np.average(area(hazards[0], start) / alive, 1, shares)).item()}
        true = {asked: value for asked, value in true.items() if asked[1] != "2"}
        return Analysis(name, " + ".join(map(str, self.sizes)), self.simulate, options, true)


def changed(analysis: Analysis, change: Callable[[Frame], Frame] = dict, **options: Any) -> Analysis:
    """The same trials, changed. An option of None is left out."""
    kept = {name: value for name, value in (analysis.options | options).items() if value is not None}
    return dataclasses.replace(analysis, simulate=lambda rng: change(analysis.simulate(rng)), options=kept)


def trial_only(frame: Frame) -> Frame:
    return {name: column[frame["group"] < 2] for name, column in frame.items()}


def with_one_left_out(analysis: Analysis) -> Iterator[tuple[str, Analysis]]:
    for name in analysis.options:
        if name == "external":
            yield "external: ignored", changed(analysis, trial_only, external=None)
            yield "external: pooled", changed(analysis, lambda f: f | {"group": f["group"] % 2}, external=None)
        elif name == "cause":  # the competing event is taken for censoring
            yield name, changed(analysis, lambda f: f | {"event": 1 * (f["event"] == 1)}, cause=[1])
        elif name == "adjust":  # without covariates there is no population to choose
            yield name, changed(analysis, adjust=None, standardize_to=None)
        else:
            yield name, changed(analysis, **{name: None})


def left_out(analysis: Analysis, whole: Row, trials: int, draws: int) -> Iterator[Record]:
    """For the first quantity, held to the same truth. The width is relative to that with both options."""
    for name, variant in with_one_left_out(analysis):
        score = study(variant, trials, draws)[0].posterior
        yield {
            "cell": analysis.name,
            "left_out": name,
            "trials": str(trials),
            "covers_pct": percent(score.coverage),
            "width_ratio": f"{score.width / whole.posterior.width:.2f}",
            "bias_in_sd": score.bias_in_sd(),
        }


SIZES = (100, 200, 400)
UNEVEN = levels(FRAILTY, (0.5, 0.3, 0.2), (0.25, 0.35, 0.4), (0.15, 0.3, 0.55))
COMPETING = ((0.8, 0.5), (0.3, 2.0))
COMBINATIONS = [
    Groups(SIZES, normal(-0.3, 0.3, 0.7)).analysis("external, adjust", external=EXTERNAL, adjust="x"),
    Groups(SIZES, UNEVEN).analysis("external, weight", external=EXTERNAL, weight="w"),
    Groups(SIZES, UNEVEN).analysis("external, stratify", external=EXTERNAL, stratify="kind"),
    Groups(SIZES, rates=COMPETING).analysis("external, cause", external=EXTERNAL, cause=[1, 2]),
    Groups((200, 200), normal(-0.3, 0.3), COMPETING, ((1.0, 1.0), (0.5, 0.5))).analysis(
        "cause, adjust", cause=[1, 2], adjust="x"
    ),
    Groups((200, 200), UNEVEN, site=levels((0.6, 1.7), (0.7, 0.3), (0.3, 0.7))).analysis(
        "stratify, weight", stratify="site", weight="w"
    ),
    Groups((400, 100), normal(0.8, 0.0), slopes=((1.0, 0.4),)).analysis(
        "one arm and a registry", adjust="x", standardize_to="1"
    ),
    Groups((300, 300), levels((0.3, 4.0), (0.6, 0.4), (0.4, 0.6)), ((1.0, 0.5),)).analysis(
        "stratify, landmark", stratify="kind", landmark=0.4
    ),
]
