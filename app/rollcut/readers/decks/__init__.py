"""Input decks of Abaqus, CalculiX and Nastran, and universal files, into a `RawMesh`.

Each keyword, card or dataset is read, known to have no bearing on the modes, or named in a message.
"""
