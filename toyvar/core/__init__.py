"""What every other part builds on: geometry, fields, operators, time, options and files."""
