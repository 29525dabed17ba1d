"""The incremental analysis on z = [x, β]: cost types, cost terms and minimizers."""
