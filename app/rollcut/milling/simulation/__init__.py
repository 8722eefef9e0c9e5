"""The cut in time: the reduced and the full stepper, the monitor, and the verdict.

Others take `MillingRun` or `Simulation`, the `Outcome`, and the paper's `DelayProblem`.
"""
