"""Random matrices, with the faults that real ones have."""

import numpy as np

_SIZES = {
    "tall": ((257, 700), (1, 60)),
    "wide": ((1, 60), (65, 256)),
    "large": ((257, 400), (65, 200)),
}
COLUMNS = ("year", "constant", "empty", "one-hot", "duplicate", "collinear", "nearly collinear")
ROWS = ("outlying rows", "empty rows", "repeated rows")
RAW = ("dates", "seconds", "amounts")


def shape(rng, kind, fewest_rows):
    if not isinstance(kind.size, str):
        return kind.size
    tiny, small, longer = ((1, 5), (1, 5)), ((1, 60), (1, 60)), ((60, 256), (1, 60))
    ranges = _SIZES.get(kind.size) or (tiny, small, longer)[rng.choice(3, p=[0.15, 0.75, 0.1])]
    n, d = (int(low + (high + 1 - low) * rng.random() ** 1.5) for low, high in ranges)
    # The reference's time grows with the square of the number of weights.
    return max(n, fewest_rows), min(d, 330 // (kind.classes or 1))


def matrix(rng, n, d):
    """Returns X and the names of its traits."""
    style = str(rng.choice(["normal", "positive", "binary", "counts"], p=[0.45, 0.3, 0.15, 0.1]))
    values = {
        "normal": rng.normal(size=(n, d)),
        "positive": rng.random((n, d)),
        "binary": np.ones((n, d)),
        "counts": rng.geometric(0.3, (n, d)),
    }[style]
    density = 1 if style != "binary" and rng.random() < 0.45 else 10 ** rng.uniform(-1.7, 0)
    X = 1.0 * values * (rng.random((n, d)) < density)
    chance = rng.choice([0, 0.12, 0.35], p=[0.25, 0.5, 0.25])
    traits = [name for name in (*COLUMNS, *ROWS, "badly scaled", "scaled") if rng.random() < chance]
    # A grid, and scales that are powers of two, keep collinear columns exactly so. Otherwise the
    # optimum would fit their rounding errors.
    if "collinear" in traits:
        X = np.round(X * 64) / 64
    for name in traits:
        if name in COLUMNS:
            _change_columns(rng, X, name)
        elif name in ROWS:
            _change_rows(rng, X, name)
        else:
            X *= 2.0 ** rng.integers(-14, 15, d if name == "badly scaled" else 1)
    return X, [style, f"density {density:.2g}", *traits]


def add_raw_columns(rng, X, fit_intercept):
    """Overwrites some columns with those of an unprepared table. Returns their traits."""
    (n, d), traits = X.shape, []
    columns = {
        "dates": [20240103 + rng.integers(rng.choice([2, 28]), size=n)],
        "seconds": [1.7e9 + rng.integers(rng.choice([60, 86_400, 30_000_000]), size=n)],
        "amounts": [np.round(1e5 * rng.lognormal(size=n), 2), rng.integers(2, size=n)],
    }
    ones = not fit_intercept and rng.random() < 0.6
    free = list(rng.permutation(d - ones))
    for name in RAW:
        if rng.random() < 0.3 and len(free) >= len(columns[name]):
            for column in columns[name]:
                X[:, free.pop()] = column
            traits.append(name)
    if ones:
        X[:, -1] = 1
    return traits + ["column of ones"] * ones


def _some(rng, count, share):
    return rng.choice(count, rng.integers(1, 2 + int(share * count)), replace=False)


def _change_columns(rng, X, name):
    n, d = X.shape
    chosen = _some(rng, d, 0.7 if name == "one-hot" else 0.15)
    if name == "one-hot":
        X[:, chosen] = rng.integers(chosen.size, size=(n, 1)) == np.arange(chosen.size)
        return
    first = X.copy()
    for j in chosen:
        one, other = first[:, rng.integers(d, size=2)].T
        X[:, j] = {
            "year": rng.choice([100, 2015, 30_000]) + rng.integers(10, size=n),
            "constant": rng.choice([1, 0.375, 50]),
            "empty": 0,
            "duplicate": one,
            "collinear": one + rng.choice([-1, 0.5, 2]) * other,
            "nearly collinear": one * (1 + 10 ** rng.uniform(-4, -1) * rng.normal(size=n)),
        }[name]


def _change_rows(rng, X, name):
    n = len(X)
    if name == "outlying rows":
        X[_some(rng, n, 0.03)] *= 2.0 ** rng.integers(4, 11)
    elif name == "empty rows":
        X[_some(rng, n, 0.6)] = 0
    else:
        chosen = _some(rng, n, 0.5)
        X[chosen] = X[rng.integers(n, size=chosen.size)]
