"""What the primitives take and give, on either back end."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from sagapp_jax._data.rows import Rows
from sagapp_jax._primitives.peers import Peers
from sagapp_jax._tracing.pytree import Pytree, static
from sagapp_jax._tracing.reduce import totals

MOST_ROWS_READ = 2**30  # Where a count of rows saturates.
_ALONE = Peers()


class Iterate(Pytree):
    """The state of Algorithm 1, with lazy updates."""

    w: Array  # Coordinate j is `clock - stamps[j]` steps behind.
    intercept: Array
    table: Array  # Each row's weighted derivative of the loss, as last seen.
    u_bar: Array  # Xᵀ·table / n.
    table_mean: Array  # The intercept's entry of u_bar.
    stamps: Array
    clock: Array  # Single steps since all coordinates were last brought up to date.


class Draws(Pytree):
    """Which steps of Algorithm 1 to take."""

    step_size: Array
    remember: Array  # One if a step rewrites its rows' entries of the table, and zero if not.
    key: Array
    first: Array  # The two-word number of the first draw.
    count: Array


class Batches(Pytree):
    """The law of the batch size, and the room that a batch needs."""

    sizes: Array
    bounds: Array  # A draw takes the first size whose bound is not below its 32 random bits.
    changes: Array  # Room for the largest batch, kept so that no step has to clear it.
    width: int = static()  # The rows that plain JAX takes at once.
    lazy: bool = static()  # If not, every step updates every coordinate, and the clock stands.


class Pass(Pytree):
    """What a full pass finds."""

    table: Array
    u_bar: Array
    table_mean: Array
    loss: Array  # The weighted mean, without the penalty.


class TableSizes(NamedTuple):
    """Means over all the table's numbers."""

    positive: Array  # Of max(a, 0),
    negative: Array  # and of max(−a, 0).
    square: Array


class Profile(Pytree):
    """How full and how large each column is."""

    counts: Array
    magnitudes: Array  # (Mean of √|x|)² over the entries, which one outlier barely moves.
    rows: Array  # The number that count: those with weight, and with entries or an intercept.
    mean_weight: Array  # Of those rows.
    entries: Array
    columns: Array  # The number that have entries.

    @staticmethod
    def of(counts: Array, magnitudes: Array, rows: Array, mean_weight: Array) -> "Profile":
        return Profile(counts, magnitudes, rows, mean_weight, *totals(counts, jnp.sign(counts)))

    def column_sizes(self, n: int) -> Array:
        """Roughly each column's root mean square, by the rows' weights."""
        return self.magnitudes * jnp.sqrt(self.counts * (self.mean_weight / n))


class SomeRows(NamedTuple):
    """A sample, for which Σ shareᵢ·f(xᵢ) is about the mean of chanceᵢ·f(xᵢ) over all rows."""

    rows: Array
    shares: Array
    squares: Array | None  # That mean for each column's square, if it was measured.


class SweepPlan(Pytree):
    """What to sweep over, and for how long."""

    steps: Array  # One for each column. A column with step zero must have w = 0, and keeps it.
    counts: Array
    rows: Array  # See Profile. It is the count of the intercept.
    intercept_step: Array
    scale: Array  # Multiplies all the steps.
    gain: Array  # After a window, scale *= (balance · w's movement / the table's) ** gain.
    balance: Array
    relaxation: Array  # The share of a change that ū takes at once, and not as the sweep ends.
    first_sweep: Array  # Numbers the shuffles.
    max_sweeps: Array
    window: Array  # The sweeps between two changes of scale.
    target: Array  # After the first window, stop at this penalty gap.
    peers: Peers = _ALONE  # Those who sweep the other rows. The counts are of all rows.


class Swept(Pytree):
    """Where the sweeps end."""

    w: Array
    intercept: Array
    table: Array
    scale: Array
    penalty_gap: Array  # The penalty's part of the duality gap, on the working set.
    sweeps: Array


class AscentPlan(Pytree):
    """How long to ascend the dual."""

    steps: Array  # 1 / (n·l2) for each column, or zero for one that must have no weight.
    counts: Array
    intercept_step: Array
    u_bar: Array
    kept: Array  # One to start from the table, or zero from zeros.
    target: Array  # Stop at a gap that is below this,
    share: Array  # and below this share of the objective.
    first_sweep: Array
    max_sweeps: Array  # With zero, nothing changes.
    patience: Array  # It has stalled if so many sweeps do not take a factor of e off the gap.


class Ascended(Pytree):
    """Where the ascent ends."""

    w: Array
    intercept: Array
    table: Array
    sweeps: Array
    stalled: Array


class ModelPlan(Pytree):
    """Which quadratic model a step minimises, and when Newton steps go on to another."""

    max_steps: Array  # With zero, nothing changes.
    target: Array  # They stop once the working set's duality gap is about this small.
    width: Array | None  # The columns of a Newton step. None or zero asks for a gradient step.
    damping: Array  # No row's curvature is below this share of the loss's smoothness.
    steps: Array  # Those of the sweeps. A column with none stays as it is.
    rows: Array  # See Profile for these three.
    counts: Array
    magnitudes: Array
    u_bar: Array  # An estimate of the gradient, which only chooses the working set.
    tilt: Array | None  # The slopes of a linear term in the objective: for w, then the intercept.
    priorities: Array | None = None  # If given, they choose the working set.
    rounding: Array | None = None  # The width of a kinked loss's `Rounded`,
    cutoff: Array | None = None  # and its cutoff.
    # What a Hessian and its factor cost, over the rest of a step. If it is given, native steps may
    # take the Hessian from a sample of rows, or keep the last one.
    renewal: Array | None = None
    share: Array | None = None  # Of the objective that they reach. It caps the `target` natively.
    peers: Peers = _ALONE  # See SweepPlan.


class ModelStep(Pytree):
    """Where the last Newton or gradient step ends. Each has a tenth of the damping before it."""

    w: Array
    intercept: Array
    table: Array  # The slopes that a Newton step's model predicts, or else the true ones.
    length: Array  # The share of the way to the model's optimum that was taken.
    decrement: Array  # What the whole way would gain, to first order in the loss.
    taken: Array  # The number of steps.


class Columns(Pytree):
    """The matrix by columns, with no more values than it has by rows, plus one for each column.

    Column j is rows 2j and 2j + 1 of `parts`, and each entry is to be multiplied by the factor of
    its row. The first part lists the rows whose values vary, and whose factor is one. The second
    lists those that store one value, which is their factor, and so holds just ones.
    """

    parts: Rows
    factors: Array


class NewtonPlan(Pytree):
    """Which columns an iteration of proximal Newton moves, and how well it solves its model."""

    u_bar: Array  # An estimate of the gradient, which only chooses the working set.
    admission: Array  # A weight at zero rests while its slope is below this share of l1.
    forcing: Array  # Stop at a sweep that gains this share of what all of them have.
    budget: Array  # The most epochs for the sweeps.
    key: Array
    iteration: Array  # Numbers the shuffles.
    max_sweeps: Array


class NewtonStep(Pytree):
    """Where an iteration of proximal Newton ends."""

    w: Array
    intercept: Array
    table: Array  # Each row's slope in the model, where the descent ended: its dual solution.
    epochs: Array  # The entries that the sweeps visited, over those of the matrix.
