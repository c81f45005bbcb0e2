"""The menu entries, dialogs and progress window. Everything here needs KLayout's main window."""
