"""Running a foundry's deck in the KLayout application, and reading what it reports."""
