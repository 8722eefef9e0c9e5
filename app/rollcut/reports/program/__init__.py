"""What the commands say of an NC program."""
