"""A whole job from its NC program: stations, the part as it thins, and what each block does.

Others take `ProgramJob`, `run_program` with its outcome, and the part's state at a moment.
"""
