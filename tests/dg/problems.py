"""Short ways to state a conservation law."""

import numpy as np

import rollcut


def run(mesh, equation, boundary=None, forms=None, callback=None, **scheme):
    tables = {"mesh": mesh, "equation": equation, "scheme": scheme, "boundary": boundary or {}}
    result = rollcut.run({"model": "conservation", **tables}, forms=forms, callback=callback)
    assert result.diverged_at is None, result._report.solution.cause
    return result


def line(low, high, cells, **keys):
    return {"box": [[low], [high]], "cells": [cells], **keys}


def gas(density, velocity, pressure):
    state = {"density": density, "velocity": velocity, "pressure": pressure}
    return {"law": "euler", "initial": state}


def drift(result, name="u"):
    return np.ptp(result.history[f"total_{name}"])


def order(errors):
    return np.log2(errors[-2] / errors[-1])
