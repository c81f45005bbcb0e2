"""OptiClear: make free-form photonic layouts pass width and spacing rules."""
