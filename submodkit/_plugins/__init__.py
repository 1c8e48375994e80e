"""The hooks, what plugins hand over through them, and finding the installed plugins."""
