"""The sections of a BUMP block: its drivers, grids, groups and files."""
