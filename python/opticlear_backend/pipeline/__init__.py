"""From a file to a verdict: read, legalize, write, read back and check."""
