"""Tables as the command reads them. Importing this fails with advice if Arrow is missing."""

import argparse
from collections.abc import Callable

from sagapp_jax._files.encoding import DATE, HASHED, LEVELS, NUMBER, Encoding
from sagapp_jax._rules.losses import REGRESSION_LOSSES
from sagapp_jax._tables import names
from sagapp_jax._tables.cells import Hints
from sagapp_jax._tables.plan import Plan
from sagapp_jax._tables.scan import Pace


def plan(options: argparse.Namespace) -> Plan:
    return Plan(
        labels=[options.label],
        drop=options.drop,
        categorical=options.categorical,
        crosses=[cross.split(":") for each in options.cross for cross in each.split(",")],
        weight=options.weight,
        offset=options.offset,
        exposure=options.exposure,
        hash_bits=options.hash_bits,
        min_count=options.min_count,
        numeric_labels=getattr(options, "loss", None) in REGRESSION_LOSSES,
    )


def settings(options: argparse.Namespace, count: Callable[[int], object]) -> tuple[Hints, Pace]:
    has_header = None if options.header is None else options.header == "yes"
    hints = Hints(has_header, options.decimal, options.date_order)
    return hints, Pace(getattr(options, "threads", None), count)


def describe(encoding: Encoding) -> str:
    """One line on what was done with the columns."""

    def of_kind(kind: str) -> list[str]:
        return [field.name for field in encoding.fields if field.kind == kind]

    roles = [*encoding.labels, encoding.weight, encoding.offset, encoding.exposure]
    used = {name for field in (*encoding.fields, *roles) if field for name in field.sources}
    levels = sum(len(field.levels) for field in encoding.fields)
    rare = sum(field.pooled for field in encoding.fields)
    pooled = f", and {rare:,} rare ones pooled" * bool(rare)
    found = {
        "numeric": of_kind(NUMBER),
        "as dates": of_kind(DATE),
        "with blanks filled and flagged": [f.name for f in encoding.fields if f.has_blanks],
        f"one-hot, with {levels:,} levels{pooled}": of_kind(LEVELS),
        f"hashed to {encoding.hash_bits} bits": of_kind(HASHED),
        "left out": [name for name in encoding.header if name not in used],
    }
    parts = [f"{len(own):,} {how} ({names.listed(own)})" for how, own in found.items() if own]
    return f"columns: {'; '.join(parts)}"
