"""Versions of the package and of what it stores."""

PACKAGE_VERSION = "0.3.1"

# Raise this with any change that an earlier release could misread, and add a migration.
FORMAT_VERSION = 3
