"""Speeds and depths that hold, level by level. Others take `Planner`, `PlanLimits` and `Plan`."""
