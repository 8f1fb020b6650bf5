"""A folder for each job: the contractors that it lists, and what it does with the open boxes."""
