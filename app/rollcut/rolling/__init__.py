"""Tyre and wheel-rail contact, on the transport operator of `dg`.

Others take the `Contact`, its `RollingForms` and its `Tread`; `travel`; and the `TractionField`.
"""
