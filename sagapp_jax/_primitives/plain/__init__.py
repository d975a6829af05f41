"""The primitives in plain JAX: for every platform, and the readable statement of each."""

from sagapp_jax._primitives.plain.batches import batch_steps
from sagapp_jax._primitives.plain.columns import by_columns
from sagapp_jax._primitives.plain.gram import widest_step
from sagapp_jax._primitives.plain.model_step import model_step
from sagapp_jax._primitives.plain.newton import newton_step
from sagapp_jax._primitives.plain.passes import (
    column_profile,
    full_pass,
    mean_conjugate,
    mean_loss,
    squared_row_norms,
    table_sizes,
)
from sagapp_jax._primitives.plain.some_rows import some_rows
from sagapp_jax._primitives.plain.steps import catch_up, single_steps
from sagapp_jax._primitives.plain.sweep import dual_ascent, sweeps

__all__ = [
    "batch_steps",
    "by_columns",
    "catch_up",
    "column_profile",
    "dual_ascent",
    "full_pass",
    "mean_conjugate",
    "mean_loss",
    "model_step",
    "newton_step",
    "single_steps",
    "some_rows",
    "squared_row_norms",
    "sweeps",
    "table_sizes",
    "widest_step",
]
