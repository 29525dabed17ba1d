"""The reader of YAML, typed and frozen options, and the registries of classes by YAML name."""
