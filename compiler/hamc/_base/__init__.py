"""What every stage uses: errors, limits, names and the calendar."""
