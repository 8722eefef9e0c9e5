"""One function and one result of plain data for each command.

Each loads a case, calls a solver, and hands what it found to a report. `rollcut` exports them.
"""
