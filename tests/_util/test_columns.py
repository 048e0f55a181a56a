"""Operations on columns."""

from statistics import median_low

import numpy as np
import pandas as pd
import pytest

from pvwatch._util.columns import count_distinct, differs_from_all, lower_median_by, rows_where


@pytest.mark.parametrize("names", [["day"], ["pr"], ["day", "pr"], ["day", "pr", "text"]])
@pytest.mark.parametrize(("count", "other_count"), [(40, 6), (0, 6), (6, 0)])
def test_differs_from_all_is_the_anti_join_of_pandas(names, count, other_count):
    random = np.random.default_rng(0)
    choices = {"day": range(9), "pr": [0.0, 0.7, 0.8, 0.9, np.nan], "text": ["a", "b"]}
    rows, others = (
        pd.DataFrame({name: random.choice(values, size) for name, values in choices.items()})
        for size in (count, other_count)
    )
    joined = rows.merge(others[names].drop_duplicates(), how="left", indicator=True)
    found = differs_from_all(
        *({name: one.to_numpy() for name, one in table.items()} for table in (rows, others[names]))
    )
    assert found.tolist() == (joined["_merge"] == "left_only").tolist()


@pytest.mark.parametrize("count", [0, 1, 60])
def test_counts_and_lower_medians_do_not_depend_on_runs(count):
    random = np.random.default_rng(0)
    group, values = random.integers(0, 5, (2, count)).repeat(random.integers(1, 5, count), axis=1)
    np.testing.assert_equal(count_distinct(values), np.unique(values, return_counts=True))
    expected = [median_low(values[group == one].tolist() or [-1]) for one in range(6)]
    assert lower_median_by(group, values, 6, default=-1).tolist() == expected


@pytest.mark.parametrize("flags", ["0000", "1111", "0110", "1011"])
def test_rows_where_is_the_mask_of_pandas(flags):
    table, mask = pd.DataFrame({"day": range(4), "pr": [0.7, np.nan, 0.8, 0.9]}), np.array(list(flags)) == "1"
    pd.testing.assert_frame_equal(rows_where(table, mask), table[mask].reset_index(drop=True))
