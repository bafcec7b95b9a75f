"""The default interval in small trials, where the prior and the borrowing count for most."""

import numpy as np

import rmst_jax as rj
from tests.samples import simulated

TRIALS, HORIZON, MEANS = 200, 8.0, np.array([5.0, 5.0 / 0.67])


def test_the_default_covers_with_sixty_in_each_arm():
    batch = rj.compare_trials([simulated(seed, (60, 60), MEANS) for seed in range(TRIALS)], HORIZON, reference="a")
    (truth,) = np.diff(-MEANS * np.expm1(-HORIZON / MEANS))
    assert batch.ok.all()
    # The bound is two standard errors under the 93% that the default must reach.
    assert np.mean((batch.lower <= truth) & (truth <= batch.upper)) > 0.93 - 2 * np.sqrt(0.93 * 0.07 / TRIALS)
    assert np.mean((batch.mean - truth) ** 2) < np.mean((batch.kaplan_meier - truth) ** 2)
    # So few trials show only a gross loss of coverage. Set against Kaplan-Meier on the same trials, the width and
    # the centre have far less noise: either bound alone would cost at most about 1.3 points of coverage.
    assert 0.95 < np.mean(batch.upper - batch.lower) / np.mean(2 * 1.96 * batch.kaplan_meier_se) < 1.02
    assert abs(np.mean(batch.mean - batch.kaplan_meier)) < 0.25 * np.mean(batch.sd)
