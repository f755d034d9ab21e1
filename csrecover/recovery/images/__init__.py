"""What every image prior and instrument shares: the options, the task and its stages."""
