"""What is found from the data before solving: flats, faults, noise, the axis and the field."""
