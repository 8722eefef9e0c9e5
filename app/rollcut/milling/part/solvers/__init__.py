"""Linear systems and eigenproblems of the workpiece's matrices. A `Body` chooses among them."""
