"""The cutter and where it goes. Others take `Tool`, `Cut`, `ToolPath` and `WallPass`."""
