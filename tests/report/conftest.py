import dataclasses

import pytest

import rmst_jax as rj


@pytest.fixture(scope="session")
def result():
    """The one real result. The other cases are made from it, because each new shape costs a compilation."""
    return rj.compare(rj.example_path("leukaemia"), margin=-2)


@pytest.fixture(scope="session")
def change():
    def changed(result, quantity="rmst_difference", **fields):
        estimates = [dataclasses.replace(x, **fields) if x.quantity == quantity else x for x in result.estimates]
        return dataclasses.replace(result, estimates=tuple(estimates))

    return changed


@pytest.fixture(scope="session")
def with_groups(result):
    """Each label takes 6-MP's numbers, and the last, which is the reference, takes control's. Not for plots."""

    def relabelled(*labels):
        *others, reference = labels
        names = {"6-MP": others, "control": [reference]}
        estimates = [
            dataclasses.replace(one, group=name, reference=one.reference and reference)
            for one in result.estimates
            for name in names[one.group]
        ]
        return dataclasses.replace(
            result,
            groups=tuple(dataclasses.replace(one, name=name) for one in result.groups for name in names[one.name]),
            estimates=tuple(estimates),
            borrowing=result.borrowing if others else (),
            settings=result.settings | {"reference": reference if others else None},
            _observed=[result._observed[0]] * len(others) + [result._observed[1]],
        )

    return relabelled


@pytest.fixture(scope="session")
def with_sensitivity(result):
    from rmst_jax.analysis.result import Sensitivity

    rows = [
        Sensitivity(precision, borrowing, dataclasses.replace(result.estimate(), mean=mean))
        for precision, borrowing, mean in [(0.1, True, 8.6), (10.0, True, 6.6), (1.0, False, 8.9)]
    ]
    return dataclasses.replace(result, sensitivity=tuple(rows))
