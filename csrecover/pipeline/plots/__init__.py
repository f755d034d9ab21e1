"""What --plot draws: figures, and the comparison page."""
