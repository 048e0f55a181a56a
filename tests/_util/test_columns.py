"""Operations on columns."""

import numpy as np
import pandas as pd
import pytest

from pvwatch._util.columns import differs_from_all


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
