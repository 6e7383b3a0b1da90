"""Advisers: they question optics that are doubtful, and ask for those that are missing."""
