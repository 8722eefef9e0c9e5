"""What test cuts say of the machine, and which cuts would say more.

Others take `Trial`, `learn_from` with its `Learning`, and `hear` for a recording of a cut.
"""
