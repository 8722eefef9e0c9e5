"""The tool and the part as one modal system.

Others take the `Job`, the `Reducer` of its workpiece, and the `Structure` that joins the two.
"""
