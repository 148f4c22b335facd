"""The error tables of Kuang, Fu and Xie, each computed with the step h^2."""

from typing import NamedTuple


class TableRow(NamedTuple):
    """`published` is False for values from an independent NumPy statement of the method."""

    cells: int
    limiter: str
    error_max: float
    error_l2: float
    minimum: float | None = None
    published: bool = True


class PaperTable(NamedTuple):
    tolerance: float
    quick_up_to_cells: int
    rows: tuple[TableRow, ...]


def _both(
    cells: int, error_max: float, error_l2: float, minimum: float | None = None
) -> tuple[TableRow, TableRow]:
    """A row that is the same with the limiter and without."""
    return (
        TableRow(cells, "none", error_max, error_l2, minimum),
        TableRow(cells, "paper", error_max, error_l2),
    )


TABLES = {
    "gaussian-1d": PaperTable(
        0.005,
        500,
        (
            TableRow(300, "none", 6.1928e-3, 1.7708e-3, -2.1743e-5),
            TableRow(300, "paper", 6.1924e-3, 1.7704e-3),
            *_both(400, 1.8850e-3, 5.4629e-4, -1.1938e-7),
            *_both(500, 7.5069e-4, 2.2092e-4, -8.0145e-11),
            *_both(600, 3.6287e-4, 1.0580e-4),
            *_both(700, 1.9357e-4, 5.6870e-5),
        ),
    ),
    "burgers-ramp": PaperTable(
        0.01,
        400,
        (
            TableRow(400, "none", 4.3780e-3, 4.3187e-4),
            TableRow(400, "local", 4.3782e-3, 4.3187e-4),
            TableRow(500, "none", 1.2769e-3, 1.3548e-4),
            TableRow(600, "none", 5.4157e-4, 5.0094e-5),
            TableRow(700, "none", 2.8648e-4, 2.4117e-5),
        ),
    ),
    # The paper has only a plot for this one.
    "coupled-burgers": PaperTable(
        0.01,
        200,
        (
            TableRow(50, "none", 1.4857e-6, 2.6386e-6, published=False),
            TableRow(100, "none", 9.4901e-8, 1.6821e-7, published=False),
            TableRow(200, "none", 5.9606e-9, 1.0565e-8, published=False),
        ),
    ),
    "rotating-gaussian": PaperTable(
        0.005,
        100,
        (
            # The end time is 312.5 steps here, and the paper's larger errors do not land on it.
            TableRow(50, "none", 3.0245e-3, 3.1787e-4, published=False),
            TableRow(50, "paper", 5.9218e-3, 7.2686e-4, published=False),
            TableRow(100, "none", 1.6433e-4, 1.5794e-5, -3.0292e-12),
            TableRow(100, "paper", 1.5550e-4, 1.5477e-5),
            *_both(200, 9.7788e-6, 9.4946e-7),
            *_both(300, 1.9315e-6, 1.8625e-7),
        ),
    ),
}
