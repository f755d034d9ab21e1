"""Tables, figures and the page that compare methods on a list of runs."""
