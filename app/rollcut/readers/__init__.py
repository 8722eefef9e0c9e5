"""Users' files into plain data in SI units: TOML, quantities, tables and tap tests.

They know no schema and no solver. What a file does not say is asked for, never guessed.
"""
