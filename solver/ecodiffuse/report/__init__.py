"""Findings become results: tables, fields, figures and a page."""
