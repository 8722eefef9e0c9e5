"""Three-axis NC programs: text → blocks → the order in which they run → moves.

Others take `read_program`, its `Program`, and the tools and the stock that its comments name.
"""
