"""Speeds and depths that hold, level by level; and in `programs`, speeds and feeds.

Others take `Planner`, `PlanLimits` and `Plan`.
"""
