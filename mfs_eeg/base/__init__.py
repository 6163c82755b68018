"""What everything else stands on: checks, errors, limits, threads and progress."""
