"""The recursions that give a polynomial functional's moments.

Raw moments cancel: in a trial of 6,000 subjects they leave no correct digit in the eighth standardized moment. So
`central` carries means and central moments backwards from the horizon, across cells: stretches of time with one risk
set and one period. If nearly all the weight is shared, high moments of a difference still cancel, and `converged` is
then false. `raw` is the paper's Theorem 1 itself, and shares no recursion with `central`.
"""
