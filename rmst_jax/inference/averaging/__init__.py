"""The weights integrated out.

Given the data, the periods' weights are independent. `importance` samples each period's, and `cubature` reduces that
sample to the few nodes at which the moment recursion runs. The Monte Carlo error has two parts: the disagreement among
the sample's replicates, and what the nodes' polynomials miss. Each drawn curve has weights of its own.
`mixture` joins the two, and `pulls` says whether the borrowing moves an estimate too far.
"""
