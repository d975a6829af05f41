"""The constants of the default method, which docs/algorithm.md describes."""

import dataclasses


@dataclasses.dataclass(frozen=True)
class Tuning:
    """benchmarks/ablation.py switches them off one at a time."""

    rarity_power: float = 1 / 3  # A column's step is count ** -this / magnitude ** 2.
    intercept_share: float = 1.0  # Its step is at least this times a row's, over √rows.
    first_step_curvature: float = 1.0  # The mean of step times curvature, in the first sweep.
    caution: float = 3.0  # Under a log link it is divided by this. See `DefaultRunner.tempered`.
    gain: float = 0.3  # See SweepPlan.
    balance: float = 1.3
    relaxation: float = 0.25  # See SweepPlan. It rises to one as a problem proves hard.
    ridge_cap: float = 1.0  # Steps are held below 1 / (this · n · l2).
    window_growth: float = 0.1  # A window is two sweeps, plus this share of those so far.
    admission: float = 0.9  # A column at zero joins the working set if |ū| is this share of l1.
    effort: float = 2.0  # A round's sweeps may cost as much as this many full passes,
    growth: float = 0.75  # plus this share of the sweeps so far,
    most_effort: float = 16.0  # up to this many full passes.
    depth: float = 3e-4  # It ends early once the working set's gap is this share of the whole.
    safety: float = 0.5  # Or this share of the goal.
    newton: bool = True  # Whether a round may be a Newton step.
    damping: float | None = None  # Of every Newton step. None adapts it. See ModelPlan.
