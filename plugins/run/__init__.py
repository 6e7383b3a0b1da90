"""Runs: from a call or a command line to tasks, and from their pieces to results and files."""
