"""What `rollcut learn` says. The command takes `LearningReport` and `warn_of_doubts`."""
