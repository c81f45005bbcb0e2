"""OptiClear inside the KLayout application. The work is done by the backend, in a process of its own.

This package imports only `pya` and the standard library, and runs on Python 3.6, which KLayout
embeds on RHEL 8. Only `ui` needs KLayout's Qt binding.
"""
