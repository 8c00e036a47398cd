"""Parsers for the text, tables, arrays and times that every kind of input is made of."""
