"""Named arrays as a CSV or a MATLAB file."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from campaign.formats.cells import inert

if TYPE_CHECKING:
    import pandas as pd


def write_csv(columns: Mapping[str, ArrayLike], path: Path) -> None:
    """Write the columns at full precision, with NaN as an empty cell."""
    import pandas as pd

    pd.DataFrame(columns).to_csv(path, index=False)


def write_mat(variables: Mapping[str, ArrayLike], path: Path) -> None:
    """Write a MAT file, with each vector as a column."""
    from scipy.io import savemat

    with path.open("wb") as file:
        savemat(file, variables, oned_as="column")


def csv_text(table: "pd.DataFrame") -> str:
    """Return the table as CSV at full precision, with no text that a spreadsheet would run as a formula."""
    table = table.rename(columns=inert)
    for name in table.select_dtypes(exclude=["number", "bool"]):
        table[name] = table[name].map(inert)
    return str(table.to_csv(index=False, lineterminator="\n"))
