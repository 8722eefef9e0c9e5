"""New speeds and feeds for a program: where they may change, what bounds them, and the search.

Others take `plan_program`, with its `ProgramLimits` and its `ProgramPlan`.
"""
