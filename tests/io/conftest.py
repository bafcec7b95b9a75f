import pandas as pd
import pyreadstat
import pytest

from rmst_jax.errors import InputError
from rmst_jax.io.load import load_records


@pytest.fixture
def save(tmp_path):
    def write(content, name="trial.csv"):
        path = tmp_path / name
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return write


@pytest.fixture
def load(save):
    """Loads the content of a file given as text or bytes, or any other source as it is."""
    return lambda source, **options: load_records(
        save(source) if isinstance(source, str | bytes) else source, **options
    )


@pytest.fixture
def rows(load):
    """The records of a source as (time, event, label) tuples."""

    def read(source, **options):
        records = load(source, **options)
        labels = [records.groups[position] for position in records.group]
        return list(zip(records.time.tolist(), records.event.tolist(), labels, strict=True))

    return read


@pytest.fixture
def refusal(load):
    """The message with which a source is refused."""

    def read(source, **options):
        with pytest.raises(InputError) as caught:
            load(source, **options)
        return str(caught.value)

    return read


@pytest.fixture
def labelled(tmp_path):
    """Saves columns as an SPSS or Stata file, with value labels for some of them."""

    def write(columns, suffix="sav", column_labels=None, **value_labels):
        path = tmp_path / f"labelled.{suffix}"
        writer = getattr(pyreadstat, f"write_{suffix}")
        writer(pd.DataFrame(columns), path, variable_value_labels=value_labels, column_labels=column_labels)
        return path

    return write
