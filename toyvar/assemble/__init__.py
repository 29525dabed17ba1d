"""The one builder: the `build_` files make a method, an LETKF or a cycled system.

The `from_options` files give it the inputs of a YAML, and `toyvar/api/` those of a Python call.
"""
