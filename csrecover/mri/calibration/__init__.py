"""What is found from the samples themselves: noise, maps, gradient delays and cuts."""
