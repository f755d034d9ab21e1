"""Small fitted functions. Each file of weights here is written by a script in tuning/."""
