"""The parts of performance.py: systems to measure, rows to measure on them, and the report."""
