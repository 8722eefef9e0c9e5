"""Models fitted to measurements: `fit_modes` for tap tests, `calibrate` for mean forces."""
