"""The one builder: `build_method.py` for a method, and `build_cycle.py` for a cycled system.

`from_options.py` gives it the inputs of a YAML, and `toyvar/api/` those of a Python call.
"""
