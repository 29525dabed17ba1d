"""The cost types, which differ only in how they get the state at an observation's time."""
