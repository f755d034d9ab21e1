"""The steps of the `restore` command, which imports them only when it runs."""
