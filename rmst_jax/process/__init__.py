"""The objects a modeller holds: priors, posteriors and the questions they answer.

One question goes through these steps:

1. Checked `Subjects` are counted into a `RiskTable`. Its numbers at risk are real, and may rise as well as fall.
2. A prior and a table make a `Law`: arrays only, with no labels. A prior alone has an empty table.
3. A `Functional`'s shape decides a `Plan`: the mixed moments needed, and how they depend on each other.
4. `cut` merges the table's rows, the splits and the knots into `Cells`.
5. The recursion crosses the cells backwards, in runs of one length.
6. `MomentSearch` turns the moments into a density, or says that the functional must be drawn.

Moments and draws share the cells and nothing else, so the tests use each to check the other. Only an analysis merges
events into blocks; this layer takes them as they are.
"""
