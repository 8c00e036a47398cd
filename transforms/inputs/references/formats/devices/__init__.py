"""The text exports of devices and their programs, each of which needs more than its headings."""
