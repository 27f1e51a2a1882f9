"""How notes speak of the rows of a file."""

from collections.abc import Sequence

_MOST_ROWS_LISTED = 5


def list_rows(numbers: Sequence[int]) -> str:
    """'row 3', 'rows 3 and 8', or the first few of many."""
    if len(numbers) == 1:
        return f"row {numbers[0]}"
    listed = [str(number) for number in numbers[:_MOST_ROWS_LISTED]]
    if len(numbers) > _MOST_ROWS_LISTED:
        listed.append(f"{len(numbers) - _MOST_ROWS_LISTED} more")
    return f"rows {', '.join(listed[:-1])} and {listed[-1]}"


def skipped_empty_note(numbers: Sequence[int]) -> str:
    return f"Skipped empty {list_rows(numbers)}."


def kept_empty_note(numbers: Sequence[int]) -> str:
    steps = "a step" if len(numbers) == 1 else "steps"
    return (
        f"Kept empty {list_rows(numbers)} as {steps} of the series with a missing value; "
        "delete any row that is only a gap in the layout."
    )
